import type { Processor } from "../api/types";

export interface Box {
  label: string;
  /** Set for a processor; otherwise the box is a node. */
  processor?: Processor;
  /** Where it is, if outside the store: a bridge's service, the MQTT broker or a webhook. */
  service?: string;
  inputs: Box[];
  column: number;
  row: number;
}

/** Places nodes and processors on a grid, so that items flow from left to right. */
export function layOut(processors: Processor[], isWithin: (name: string, scope: string) => boolean): Box[] {
  const nodes = new Map<string, Box>();
  const node = (label: string, service?: string) => {
    const key = JSON.stringify([label, service]);
    const box = nodes.get(key) ?? { label, service, inputs: [], column: -1, row: 0 };
    nodes.set(key, box);
    return box;
  };
  const steps = processors.map((processor) => {
    const { from, to, service, topic, url = "" } = processor;
    const outside = () => (topic === undefined ? node(url, "webhook") : node(topic, "MQTT topic"));
    const source = from ? node(from, service) : outside();
    const step: Box = { label: processor.name, processor, inputs: [source], column: -1, row: 0 };
    (to ? node(to) : outside()).inputs.push(step);
    return step;
  });
  // Output that lands inside another processor's source feeds that too.
  for (const step of steps.filter(({ inputs }) => !inputs[0]?.service)) {
    const [source] = step.inputs;
    const inside = (box: Box) =>
      box !== source && !box.service && box.inputs.length > 0 && isWithin(box.label, source?.label ?? "");
    step.inputs.push(...[...nodes.values()].filter(inside));
  }

  const nextRow: number[] = [];
  let lowest = 0;
  const place = (box: Box, floor: number) => {
    if (box.column >= 0) return;
    box.column = 0;
    box.inputs.forEach((input) => place(input, floor));
    box.column = Math.max(-1, ...box.inputs.map((input) => input.column)) + 1;
    box.row = Math.max(nextRow[box.column] ?? 0, box.inputs[0]?.row ?? floor);
    nextRow[box.column] = box.row + 1;
    // A long arrow runs along its source's row, which later boxes keep clear.
    for (const { column, row } of box.inputs) {
      for (let passed = column + 1; passed < box.column; passed++)
        nextRow[passed] = Math.max(nextRow[passed] ?? 0, row + 1);
    }
    lowest = Math.max(lowest, box.row + 1);
  };
  const targets = [...nodes.values()].filter((box) => box.inputs.length);
  targets.forEach((box) => place(box, lowest));
  return [...nodes.values(), ...steps].sort((a, b) => a.row - b.row || a.column - b.column);
}
