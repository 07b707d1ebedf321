import { isUnlimited } from "../alerts/firing";
import { isGuest } from "../api/share";
import { openAddDevice } from "../devices/AddDevice";
import { openDropped, openImport } from "../import/ImportForm";
import { ItemList } from "../items/ItemList";
import { plural } from "../lib/format";
import { CollectionOverview } from "../node/CollectionOverview";
import { openCreate } from "../node/CreateForm";
import { DropZone } from "../node/DropZone";
import { openPublish } from "../node/PublishForm";
import { Snippets } from "../node/Snippets";
import { catalogState, nodeCount } from "../state/catalog";
import { server } from "../state/session";
import { Icon } from "../widgets/Icon";
import { Await, PageHeader } from "../widgets/layout";
import { Menu } from "../widgets/Menu";
import { Notices } from "../widgets/Notices";
import { TimeRange } from "../widgets/TimeRange";

export function HomePage() {
  const state = catalogState.value;
  const empty = state === "ready" && nodeCount.value === 0;
  const { version, xmpp_domain: domain } = server.value ?? {};
  const actions = isGuest ? (
    <TimeRange />
  ) : (
    <>
      {!empty && <TimeRange />}
      <button onClick={() => openCreate("")}>
        <Icon name="plus" /> New node
      </button>
      <button class="primary" onClick={() => openPublish()}>
        Publish
      </button>
      <Menu
        actions={{ "Add a device…": isUnlimited() && (() => openAddDevice()), "Import a file…": () => openImport() }}
      />
    </>
  );
  return (
    <DropZone onFile={isGuest ? undefined : (file) => openDropped(undefined, file)}>
      <PageHeader title={empty ? "Nothing here yet" : "All nodes"} actions={actions}>
        {nodeCount.value > 0 && <span>{plural(nodeCount.value, "node")}</span>}
        {domain && <code>{domain}</code>}
        <span>ctxstore {version}</span>
      </PageHeader>
      <Notices node="" />
      {empty ? (
        <>
          <p>
            Publish your first reading: press Publish, drop a file on this page, or run one of these. The node is
            created with its first item, and appears here at once.
          </p>
          <div class="row">
            {isUnlimited() && <button onClick={() => openAddDevice()}>Add a device…</button>}
            <button onClick={() => openImport()}>Import a file…</button>
          </div>
          <Snippets name="home/kitchen/temperature" />
        </>
      ) : (
        <Await loaded={typeof state !== "string" ? { problem: state } : state === "ready" ? { data: true } : {}}>
          {() => (
            <>
              <CollectionOverview scope="" />
              <ItemList scope="" leaf={false} />
            </>
          )}
        </Await>
      )}
    </DropZone>
  );
}
