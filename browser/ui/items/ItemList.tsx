import { useState } from "preact/hooks";
import { api } from "../api/client";
import { isGuest } from "../api/share";
import type { ItemPage } from "../api/types";
import { href, hrefWith, route } from "../state/route";
import { currentRange } from "../state/range";
import { useGet } from "../state/useGet";
import { Await, Empty, Panel, PauseButton } from "../widgets/layout";
import { Gallery, isImage, ItemTable } from "./ItemTable";

export const PAGE_SIZE = 50;

/** The items of a node or subtree, newest first, with new ones arriving. */
export function ItemList({ scope, leaf }: { scope: string; leaf: boolean }) {
  const [paused, setPaused] = useState(false);
  const range = currentRange();
  const url = api("items", scope, { ...range, limit: PAGE_SIZE, cursor: route.value.query.cursor });
  const loaded = useGet<ItemPage>(url, { on: scope, paused });
  const actions = (
    <>
      {!isGuest && (
        <a class="button" href={href("search", "", { node: scope, ...range })}>
          Search and export
        </a>
      )}
      <PauseButton paused={paused} onToggle={() => setPaused(!paused)} />
    </>
  );
  return (
    <Panel title="Items" actions={actions}>
      <Await loaded={loaded}>
        {({ items, next }) => (
          <>
            {items.length === 0 ? (
              <Empty>{range.since || range.until ? "No items in this time range." : "No items yet."}</Empty>
            ) : leaf && items.every(isImage) ? (
              <Gallery items={items} />
            ) : (
              <ItemTable items={items} withNode={!leaf} />
            )}
            <Pager next={next} />
          </>
        )}
      </Await>
    </Panel>
  );
}

export function Pager({ next }: { next: string | null }) {
  const later = route.value.query.cursor;
  if (!later && !next) return null;
  const toTop = (event: Event) => (event.target as Element).closest(".panel")?.scrollIntoView();
  return (
    <nav class="row end pager" aria-label="Pages" onClick={toTop}>
      {later && (
        <a class="button" href={hrefWith({})}>
          Newest
        </a>
      )}
      {next && (
        <a class="button" href={hrefWith({ cursor: next })}>
          Older
        </a>
      )}
    </nav>
  );
}
