import { useEffect, useState } from "preact/hooks";
import type { BriefNode } from "../api/types";
import { titleOf } from "../display/headline";
import { plural } from "../lib/format";
import { findNode, watchValues } from "../state/catalog";
import { nodeHref } from "../state/route";
import { useNearView } from "../widgets/useNearView";
import { useWidth } from "../widgets/useWidth";
import { CONCERNS, useConcerns } from "./attention";
import { Card } from "./Card";

/** So many cards are added each time that the end of the page comes into view. */
const CARDS_AT_ONCE = 240;
export const MIN_CARD_PX = 172;

interface Room {
  key: string;
  heading: string;
  /** The collection, if the room is one. */
  collection?: string;
  leaves: BriefNode[];
}

/** A leaf's room is its attribute `room`, or else its collection. */
function roomsOf(leaves: BriefNode[], scope: string): Room[] {
  const rooms = new Map<string, Room>();
  for (const leaf of leaves) {
    const named = leaf.attributes.room?.toString();
    const parent = !named && leaf.parent && leaf.parent !== scope ? findNode(leaf.parent) : undefined;
    const key = named ? `named ${named.toLowerCase()}` : `in ${parent?.name ?? ""}`;
    const heading = named || (parent ? titleOf(parent, scope) : "");
    const room = rooms.get(key) ?? { key, heading, collection: parent?.name, leaves: [] };
    rooms.set(key, room);
    room.leaves.push(leaf);
  }
  return [...rooms.values()].sort((a, b) => Number(!a.heading) - Number(!b.heading));
}

interface RoomsProps {
  leaves: BriefNode[];
  scope: string;
  /** For the leaves that are in no room. */
  heading?: string;
}

/** A card for each leaf, by room, after those that need attention. */
export function Rooms({ leaves, scope, heading: own }: RoomsProps) {
  watchValues();
  const [box, width] = useWidth<HTMLDivElement>();
  const [most, setMost] = useState(CARDS_AT_ONCE);
  const concernOf = useConcerns(leaves);
  const concerns = new Map(leaves.map((leaf) => [leaf, concernOf(leaf)]));
  const urgent = CONCERNS.flatMap((concern) => leaves.filter((leaf) => concerns.get(leaf) === concern));
  const calm = leaves.filter((leaf) => !concerns.get(leaf));
  const rooms: Room[] = [{ key: "attention", heading: "Needs attention", leaves: urgent }, ...roomsOf(calm, scope)];
  const columns = Math.max(2, Math.floor(width / MIN_CARD_PX));

  let left = most;
  const sections = rooms.map(({ key, heading, collection, leaves: all }) => {
    const shown = all.slice(0, Math.max(0, left));
    left -= all.length;
    if (!shown.length) return null;
    const title = heading || own || (all.length < leaves.length ? "Others" : "");
    // Small rooms stand side by side.
    const span = key === "attention" ? columns : Math.min(shown.length, columns);
    return (
      <div key={key} class={`room ${key === "attention" ? key : ""}`} style={{ gridColumn: `span ${span}` }}>
        {title && <h2>{collection ? <a href={nodeHref(collection)}>{title}</a> : title}</h2>}
        <ul>
          {shown.map((leaf) => (
            <li key={leaf.name}>
              <Card node={leaf} scope={collection ?? scope} concern={concerns.get(leaf)} />
            </li>
          ))}
        </ul>
      </div>
    );
  });
  return (
    <>
      <div ref={box} class="rooms" style={{ gridTemplateColumns: `repeat(${columns}, minmax(0, 1fr))` }}>
        {width > 0 && sections}
      </div>
      {width > 0 && leaves.length > most && (
        <More key={most} count={leaves.length - most} onSeen={() => setMost(most + CARDS_AT_ONCE)} />
      )}
    </>
  );
}

function More({ count, onSeen }: { count: number; onSeen: () => void }) {
  const [ref, near] = useNearView<HTMLParagraphElement>();
  useEffect(() => void (near && onSeen()), [near, onSeen]);
  return (
    <p ref={ref} class="empty">
      {plural(count, "more node")}…
    </p>
  );
}
