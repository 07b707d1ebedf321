import type { Item } from "../api/types";
import { describeItem } from "../display/headline";
import { extraAttributes, mediumOf } from "../lib/format";
import { itemHref } from "../state/route";
import { Chips, NodeLink, Table } from "../widgets/layout";
import { Time } from "../widgets/Time";
import { Thumbnail } from "./Content";

const keyOf = (item: Item) => `${item.seq} ${item.node}`;

export const isImage = (item: Item): boolean => mediumOf(item.content_type) === "image";

export function ItemTable({ items, withNode = true }: { items: Item[]; withNode?: boolean }) {
  return (
    <Table columns={["Time", withNode && "Node", "Value", "Attributes", "Publisher"]}>
      {items.map((item) => (
        <tr key={keyOf(item)} class="wraps">
          <td>
            <a href={itemHref(item)}>
              <Time time={item.time} />
            </a>
          </td>
          {withNode && (
            <td class="clip">
              <NodeLink name={item.node} />
            </td>
          )}
          <td class="clip value">
            {isImage(item) && <Thumbnail item={item} />}
            {describeItem(item)}
          </td>
          <td>
            <Chips attributes={extraAttributes(item)} most={3} />
          </td>
          <td class="muted">{item.publisher}</td>
        </tr>
      ))}
    </Table>
  );
}

export function Gallery({ items }: { items: Item[] }) {
  return (
    <ul class="gallery">
      {items.map((item) => (
        <li key={keyOf(item)}>
          <a href={itemHref(item)}>
            <Thumbnail item={item} />
            <Time time={item.time} />
          </a>
          <Chips attributes={item.attributes} most={2} />
        </li>
      ))}
    </ul>
  );
}
