import type { TargetedSubmitEvent } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { api, epoch } from "../api/client";
import type { ItemPage } from "../api/types";
import { hasPosition, MapView } from "../charts/MapView";
import { saveCsv } from "../items/export";
import { PAGE_SIZE, Pager } from "../items/ItemList";
import { ItemTable } from "../items/ItemTable";
import { go, hrefWith, route } from "../state/route";
import { currentRange } from "../state/range";
import { useGet } from "../state/useGet";
import { report } from "../widgets/dialog";
import { FilterAlert, Input, optional, text } from "../widgets/Form";
import { Icon } from "../widgets/Icon";
import { Await, Empty, PageHeader, Panel } from "../widgets/layout";
import { Warnings } from "../widgets/Notices";
import { TimeRange } from "../widgets/TimeRange";

const EXAMPLES = [
  "value > 20",
  "room IN ('kitchen', 'hall')",
  "node LIKE '%/temperature'",
  "near(43.47, -80.53, 500)",
  "text('motion')",
];

export function SearchPage() {
  const { where = "", node = "", type = "", cursor } = route.value.query;
  const query = { where, type, ...currentRange() };
  const loaded = useGet<ItemPage>(api("items", node, { ...query, limit: PAGE_SIZE, cursor }));
  const { problem, data } = loaded;
  const form = useRef<HTMLFormElement>(null);

  // The fields follow the URL, as on Back.
  useEffect(() => {
    for (const [name, value] of Object.entries({ where, node, type })) field(form.current, name).value = value;
  }, [where, node, type]);
  useEffect(() => {
    if (problem?.position === undefined) return;
    const input = field(form.current, "where");
    const offset = [...input.value].slice(0, problem.position).join("").length;
    input.focus();
    input.setSelectionRange(offset, offset);
  }, [problem]);

  function search(event: TargetedSubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    const data = new FormData(event.currentTarget);
    const target = hrefWith({
      where: text(data, "where").trim(),
      node: optional(data, "node"),
      type: optional(data, "type"),
    });
    if (target === hrefWith({ cursor })) epoch.value++;
    else go(target);
  }

  return (
    <>
      <PageHeader title="Search" actions={<TimeRange />} />
      <form ref={form} class="panel form" role="search" onSubmit={search}>
        <Input
          label="Filter"
          name="where"
          class="mono"
          placeholder="room = 'kitchen' AND value > 20"
          aria-invalid={problem?.position !== undefined}
        />
        {problem && <FilterAlert problem={problem} filter={where} />}
        <div class="search-row">
          <Input label="In node" name="node" placeholder="everything you may read" />
          <Input label="Type" name="type" placeholder="any, or such as image/*" />
          <button class="primary">Search</button>
        </div>
        <p class="examples">
          <span class="muted">Like SQL's WHERE:</span>
          {EXAMPLES.map((example) => (
            <a href={hrefWith({ where: example })}>{example}</a>
          ))}
        </p>
      </form>
      {!problem && <Warnings warnings={data?.warnings ?? []} />}
      {!problem && (
        <Panel title="Results" actions={data?.items.length ? <Export node={node} query={query} /> : null}>
          <Await loaded={loaded}>
            {({ items, next }) => (
              <>
                {items.length > 0 && items.every(hasPosition) && <MapView items={items} />}
                {items.length ? <ItemTable items={items} /> : <Empty>No item matches.</Empty>}
                <Pager next={next} />
              </>
            )}
          </Await>
        </Panel>
      )}
    </>
  );
}

function field(form: HTMLFormElement | null, name: string): HTMLInputElement {
  return form?.elements.namedItem(name) as HTMLInputElement;
}

function Export({ node, query }: { node: string; query: { where: string; type: string } }) {
  const [busy, setBusy] = useState(false);
  async function csv() {
    setBusy(true);
    await report(saveCsv(node, query), "Exported");
    setBusy(false);
  }
  // The export route takes the type as part of its filter.
  const pattern = query.type
    .replace(/;.*/, "")
    .trim()
    .replace(/[\\%_]/g, "\\$&")
    .replaceAll("*", "%")
    .replaceAll("'", "''");
  const conditions = [query.where && `(${query.where})`, pattern && `content_type ILIKE '${pattern}'`];
  const where = conditions.filter(Boolean).join(" AND ");
  return (
    <>
      <button onClick={csv} disabled={busy} aria-busy={busy}>
        <Icon name="download" /> CSV
      </button>
      <a class="button" href={api("batch", node, { ...query, type: null, where })} download="items.ndjson">
        <Icon name="download" /> NDJSON
      </a>
    </>
  );
}
