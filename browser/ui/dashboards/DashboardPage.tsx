import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { titleOf } from "../display/headline";
import { AccessBadge } from "../node/visibility";
import { ShareButton } from "../privacy/Share";
import { catalogState, findNode } from "../state/catalog";
import { currentRange } from "../state/range";
import { hrefWith, nodeHref, redirect, route } from "../state/route";
import { useLoad } from "../state/useGet";
import { report } from "../widgets/dialog";
import { Options } from "../widgets/Form";
import { Icon } from "../widgets/Icon";
import { Await, Empty, PageHeader } from "../widgets/layout";
import { pickNode } from "../widgets/NodePicker";
import { PRESETS, TimeRange } from "../widgets/TimeRange";
import { pinNode } from "./forms";
import { KioskHeader, isKiosk } from "./Kiosk";
import { changeLayout, loadLayout, type Layout } from "./layout";
import { Tiles } from "./Tiles";

export function DashboardPage({ name }: { name: string }) {
  const node = findNode(name);
  const loaded = useLoad(name, (signal) => loadLayout(name, signal), { on: name });
  const opened = useOwnRange(loaded.data);
  const [arranging, setArranging] = useState(false);
  const kiosk = isKiosk();
  const editable = Boolean(node?.rights.publish && loaded.data) && !kiosk;
  useEffect(() => setArranging(false), [kiosk]);

  const title = node ? titleOf(node, null) : name;
  const add = () =>
    pickNode(
      "Add to the dashboard",
      () => true,
      (node) => pinNode({ node }, { to: name }),
    );
  const actions = (
    <>
      <TimeRange />
      <a class="button" href={hrefWith({ kiosk: 1 })}>
        Kiosk
      </a>
      <ShareButton node={node} />
      {editable && (
        <>
          <button onClick={add}>
            <Icon name="plus" /> Add
          </button>
          <button class={arranging ? "primary" : ""} onClick={() => setArranging(!arranging)}>
            {arranging ? "Done" : "Arrange"}
          </button>
        </>
      )}
    </>
  );
  return (
    <>
      {kiosk ? (
        <KioskHeader title={title} />
      ) : (
        <PageHeader title={title} actions={loaded.data && actions}>
          {node && <AccessBadge node={node} />}
          {node?.rights.manage && <a href={nodeHref(name, { tab: "access" })}>Access</a>}
          {node?.rights.manage && <a href={nodeHref(name, { tab: "settings" })}>Settings</a>}
        </PageHeader>
      )}
      <Await loaded={opened && catalogState.value === "ready" ? loaded : { problem: loaded.problem }}>
        {({ tiles, since }) => (
          <>
            {arranging && editable && <OpeningRange name={name} since={since} />}
            {tiles.length === 0 && (
              <Empty>
                Nothing is pinned here yet.{editable && " Press Add, or Pin on a node's page or in Compare."}
              </Empty>
            )}
            <Tiles name={name} tiles={tiles} arranging={arranging && editable} />
          </>
        )}
      </Await>
    </>
  );
}

/** Puts the dashboard's own range into a URL that names none, once. Returns whether that is settled. */
function useOwnRange(layout?: Layout): boolean {
  const [settled, setSettled] = useState(false);
  useLayoutEffect(() => {
    if (!layout || settled) return;
    const { since, until } = currentRange();
    if (!since && !until && layout.since && route.peek().page === "dashboards")
      redirect(hrefWith({ since: layout.since }));
    setSettled(true);
  }, [layout, settled]);
  return settled;
}

function OpeningRange({ name, since = "" }: { name: string; since?: string }) {
  function choose(since: string) {
    void report(changeLayout(name, (layout) => ({ ...layout, since: since || undefined })));
    redirect(hrefWith({ since, until: null }));
  }
  return (
    <div class="row">
      <span class="muted spacer">Drag the tiles or use their arrows. Each change is saved at once.</span>
      <label for="opening-range">Opens with</label>
      <select id="opening-range" value={since} onChange={(event) => choose(event.currentTarget.value)}>
        <Options options={{ ...PRESETS, ...(!Object.hasOwn(PRESETS, since) && { [since]: since }) }} />
      </select>
    </div>
  );
}
