import { useState } from "preact/hooks";
import { Problem } from "../api/client";
import type { Attributes, Value } from "../api/types";
import { Icon, IconButton } from "./Icon";

interface PairsProps {
  legend: string;
  /** What one row is, in lower case. */
  noun: string;
  initial?: Attributes;
  placeholder?: string;
  /** The values are source text, not attributes. */
  verbatim?: boolean;
}

/** Rows of a name and a value, for `readPairs`. */
export function Pairs({ legend, noun, initial = {}, placeholder = "value", verbatim }: PairsProps) {
  const [rows, setRows] = useState(() =>
    Object.entries(initial).map(([name, value]) => ({ name, text: verbatim ? String(value) : formatValue(value) })),
  );
  return (
    <fieldset class="pairs">
      <legend>{legend}</legend>
      {rows.map((row, index) => (
        <div class="row" key={row}>
          <input
            name="pair-name"
            aria-label={`Name of ${noun} ${index + 1}`}
            placeholder="name"
            defaultValue={row.name}
          />
          <input
            name="pair-value"
            aria-label={`Value of ${noun} ${index + 1}`}
            placeholder={placeholder}
            defaultValue={row.text}
          />
          <IconButton
            icon="close"
            label={`Remove ${noun} ${index + 1}`}
            onClick={() => setRows(rows.filter((other) => other !== row))}
          />
        </div>
      ))}
      <button type="button" onClick={() => setRows([...rows, { name: "", text: "" }])}>
        <Icon name="plus" /> Add {noun}
      </button>
    </fieldset>
  );
}

export function readPairs(data: FormData): [string, string][] {
  const values = data.getAll("pair-value").map(String);
  const pairs = new Map<string, string>();
  data.getAll("pair-name").forEach((entry, index) => {
    const [name, value = ""] = [String(entry).trim(), values[index]];
    if (!name && value) throw new Problem(`The value “${value}” needs a name.`);
    if (pairs.has(name)) throw new Problem(`“${name}” is given twice.`);
    if (name) pairs.set(name, value);
  });
  return [...pairs];
}

export function readAttributes(data: FormData): Attributes {
  return Object.fromEntries(readPairs(data).map(([name, text]) => [name, infer(text)]));
}

/** As the store reads `attr.KEY`: `21` and `true` are typed; `"21"`, `007` and long serial numbers are text. */
function infer(text: string): Value {
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === "string" || typeof value === "boolean") return value;
    const serial = /^\s*-?\d+\s*$/.test(text) && !Number.isSafeInteger(value);
    return typeof value === "number" && Number.isFinite(value) && !serial ? value : text;
  } catch {
    return text;
  }
}

/** Text that `infer` reads back as the same value, and that a one-line input keeps. */
function formatValue(value: Value): string {
  if (typeof value === "number") return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : `${value}`;
  return typeof value === "string" && infer(value) === value && !/[\r\n]/.test(value) ? value : JSON.stringify(value);
}
