import { api, send } from "../api/client";
import type { Device } from "../api/types";
import { findNode, leavesBelow, watchValues } from "../state/catalog";
import { href } from "../state/route";
import { server } from "../state/session";
import { useGet } from "../state/useGet";
import { confirm } from "../widgets/dialog";
import { Icon } from "../widgets/Icon";
import { Await, Empty, NodeLink, PageHeader, Panel } from "../widgets/layout";
import { Age } from "../widgets/Time";
import { openAddDevice } from "./AddDevice";

export function DevicesPage() {
  const loaded = useGet<{ devices: Device[] }>(api("devices"));
  const add = loaded.data && (
    <button class="primary" onClick={() => openAddDevice()}>
      <Icon name="plus" /> Add a device
    </button>
  );
  return (
    <>
      <PageHeader title="Devices" actions={add}>
        <span>Each has a token that can only publish to its node.</span>
        {server.value?.mqtt && <a href={href("processors")}>MQTT devices are under Processors.</a>}
      </PageHeader>
      <Panel title="Devices of your nodes">
        <Await loaded={loaded}>
          {({ devices }) =>
            devices.length ? (
              <ul class="tasks">
                {devices.map((device) => (
                  <Row key={device.id} {...device} />
                ))}
              </ul>
            ) : (
              <Empty>None yet.</Empty>
            )
          }
        </Await>
      </Panel>
    </>
  );
}

function Row({ id, node, jid, label }: Device) {
  watchValues();
  const latest = [findNode(node), ...leavesBelow(node)].flatMap((leaf) => leaf?.latest ?? []);
  const heard = latest
    .flatMap(({ publisher, published }) => (publisher === jid ? published : []))
    .sort()
    .at(-1);
  const remove = () =>
    confirm("Remove", <p>{`This device can then no longer publish to ${node}. Its items stay.`}</p>, () =>
      send("DELETE", api("devices", node, { id })),
    );
  return (
    <li>
      <div>
        <NodeLink name={node} />
        <small>
          {label && `${label} · `}
          {jid}
          {heard && (
            <>
              {" "}
              · heard <Age time={heard} />
            </>
          )}
        </small>
      </div>
      <button class="danger" onClick={remove}>
        Remove…
      </button>
    </li>
  );
}
