import { me } from "../api/client";
import type { Processor } from "../api/types";

import { isWithin } from "../state/catalog";
import { href, nodeHref } from "../state/route";
import { layOut, type Box } from "./graph";

const [WIDTH, HEIGHT, GAP_X, GAP_Y] = [200, 48, 36, 14];
const left = (box: Box) => GAP_Y + box.column * (WIDTH + GAP_X);
const top = (box: Box) => GAP_Y + box.row * (HEIGHT + GAP_Y);

export function processorHref({ name, owner }: Processor): string {
  return href("processors", name, { owner: owner === me.value?.jid ? null : owner });
}

export function Flow({ processors }: { processors: Processor[] }) {
  const boxes = layOut(processors, isWithin);
  const width = Math.max(...boxes.map(left)) + WIDTH + GAP_Y;
  const height = Math.max(...boxes.map(top)) + HEIGHT + GAP_Y;
  const arrow = (from: Box, to: Box) => {
    const [x1, y1, x2, y2] = [left(from) + WIDTH, top(from) + HEIGHT / 2, left(to) - 2, top(to) + HEIGHT / 2];
    return (
      <path d={`M${x1} ${y1}H${x2 - GAP_X + 2}C${x2 - 12} ${y1} ${x2 - 26} ${y2} ${x2 - 4} ${y2}h4m-5 -4l5 4l-5 4`} />
    );
  };
  return (
    <div class="flow">
      <svg width={width} height={height} aria-hidden="true">
        {boxes.flatMap((box) => box.inputs.map((input) => arrow(input, box)))}
      </svg>
      {boxes.map((box) => {
        const { label, processor, service } = box;
        const style = { left: `${left(box)}px`, top: `${top(box)}px`, width: `${WIDTH}px`, height: `${HEIGHT}px` };
        const target = processor ? processorHref(processor) : service ? undefined : nodeHref(label);
        const lag = processor?.lag ? ` · lag ${processor.lag}` : "";
        return (
          <a class={processor?.state} style={style} href={target} title={label}>
            <span>{label}</span>
            <small>{processor ? `${processor.kind} · ${processor.state}${lag}` : service}</small>
          </a>
        );
      })}
    </div>
  );
}
