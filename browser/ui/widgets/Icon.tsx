import type { BriefNode } from "../api/types";
import { mediumOf } from "../lib/format";
import { isDashboard } from "../state/catalog";

const PATHS = {
  audio: "M2 8h1M5 5v6M8 2.5v11M11 5.5v5M14 8h-1",
  back: "M10 4L6 8l4 4",
  bell: "M2.5 11.5h11L12 9.5V6.5a4 4 0 0 0-8 0v3zM6.5 13.8h3",
  binary: "M4 2h5l3 3v9H4zM9 2v3h3",
  chevron: "M6 4l4 4-4 4",
  close: "M4 4l8 8M12 4l-8 8",
  collection: "M2 3.5h4l1.5 2H14v7H2z",
  copy: "M6 6h8v8H6zM3.5 10H2V2h8v1.5",
  dashboard: "M2 2.5h5v6H2zM9.5 2.5H14v3H9.5zM2 11h5v2.5H2zM9.5 8H14v5.5H9.5z",
  download: "M8 2v8M5 7l3 3 3-3M3 13.5h10",
  image: "M2 3h12v10H2zM2 11l3.5-3.5L10 12M9 10l2-2 3 3M10.5 5.7v.1",
  json: "M6 2.5C3 2.5 5.5 8 2.5 8c3 0 .5 5.5 3.5 5.5M10 2.5c3 0 .5 5.5 3.5 5.5-3 0-.5 5.5-3.5 5.5",
  lock: "M3.5 7h9v6.5h-9zM5.5 7V5a2.5 2.5 0 0 1 5 0v2",
  menu: "M2 4h12M2 8h12M2 12h12",
  moon: "M13.5 9.5a5.8 5.8 0 1 1-7-7 4.8 4.8 0 0 0 7 7z",
  number: "M1.5 9h3l2-5.5 3 9 2-4.5h3",
  out: "M6 2.5H3v11h3M7 8h7M11 5l3 3-3 3",
  pencil: "M2.5 13.5l.7-3L11 2.7 13.3 5l-7.8 7.8z",
  plus: "M8 3v10M3 8h10",
  sun: "M8 5.5a2.5 2.5 0 1 0 .01 0M8 1v1.5M8 13.5V15M1 8h1.5M13.5 8H15M3 3l1 1M12 12l1 1M3 13l1-1M12 4l1-1",
  text: "M3 4h10M3 8h10M3 12h6",
  video: "M2 4h8.5v8H2zM10.5 7L14 5v6l-3.5-2",
  xml: "M5.5 4.5L2 8l3.5 3.5M10.5 4.5L14 8l-3.5 3.5",
  zoomIn: "M7 2.5a4.5 4.5 0 1 0 .01 0M10.3 10.3L14 14M5 7h4M7 5v4",
  zoomOut: "M7 2.5a4.5 4.5 0 1 0 .01 0M10.3 10.3L14 14M5 7h4",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

interface IconButtonProps {
  icon: IconName;
  label: string;
  /** It keeps the focus meanwhile, so that the keyboard does not lose its place. */
  disabled?: boolean;
  onClick: () => void;
}

export function IconButton({ icon, label, disabled, onClick }: IconButtonProps) {
  return (
    <button
      type="button"
      class="icon-button"
      aria-label={label}
      title={label}
      aria-disabled={disabled}
      onClick={() => disabled || onClick()}
    >
      <Icon name={icon} />
    </button>
  );
}

export function NodeIcon({ node }: { node: BriefNode }) {
  if (isDashboard(node)) return <Icon name="dashboard" />;
  if (node.kind !== "typed") return <Icon name={node.kind === "plain" ? "xml" : "collection"} />;
  return <Icon name={typeof node.latest?.attributes.value === "number" ? "number" : mediumOf(node.content_type)} />;
}
