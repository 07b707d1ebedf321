/** What an import would do, or did. */

import type { ImportReport } from "../api/types";
import { formatTime, plural } from "../lib/format";
import { Table } from "../widgets/layout";

const MAX_COLUMNS = 12;
const SHOWN_ERRORS = 5;

function cellsOf({ content, attributes }: ImportReport["preview"][number]): Map<string, unknown> {
  const isObject = typeof content === "object" && content !== null;
  return new Map(
    Object.entries({ ...(isObject ? content : content !== undefined && { value: content }), ...attributes }),
  );
}

const cellText = (value: unknown) => (typeof value === "string" ? value : JSON.stringify(value));

export function ImportPreview({ report }: { report: ImportReport }) {
  const { rows, first, last, node_count: count, nodes, notes, preview } = report;
  const cells = preview.map(cellsOf);
  const columns = [...new Set(cells.flatMap((row) => [...row.keys()]))].slice(0, MAX_COLUMNS);
  return (
    <>
      <p>
        <strong>{plural(rows, "reading")}</strong> for {count === 1 ? nodes[0]?.node : plural(count, "node")}
        {first && last && `, from ${formatTime(first)} to ${formatTime(last)}`}.
      </p>
      {preview.length > 0 && (
        <Table columns={["Time", count > 1 && "Node", ...columns]}>
          {preview.map(({ time, node }, index) => (
            <tr>
              <td>{time && formatTime(time)}</td>
              {count > 1 && <td class="clip">{node}</td>}
              {columns.map((column) => (
                <td class="clip">{cellText(cells[index]?.get(column))}</td>
              ))}
            </tr>
          ))}
        </Table>
      )}
      <ul>
        {notes.map((note) => (
          <li>{note}</li>
        ))}
      </ul>
      <LeftOut report={report} />
    </>
  );
}

export function LeftOut({ report: { bad_lines: count, errors } }: { report: ImportReport }) {
  if (!count) return null;
  const causes = errors.slice(0, SHOWN_ERRORS).map(({ line, cause }) => `Line ${line}: ${cause}.`);
  return <p class="notice">{`Left out: ${plural(count, "row")}. ${causes.join(" ")}`}</p>;
}
