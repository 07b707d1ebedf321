/** The part of an alert's form that says when it fires. */

import { useState } from "preact/hooks";
import type { BriefNode, Field, Processor } from "../api/types";
import { displayOf, formatValue } from "../display/display";
import { rankFields } from "../display/fields";
import { formatSpan } from "../lib/format";
import { route } from "../state/route";
import { Input, optional, Select, span, text } from "../widgets/Form";
import type { Rule } from "./replay";

const TESTS = {
  ">": "is above",
  "<": "is below",
  "=": "is",
  "<>": "is not",
  silent: "falls silent",
  filter: "matches a filter",
};
/** Names that mean something else in a filter. */
const RESERVED =
  /^(time|published|node|id|seq|size|publisher|content_type|(location|attr)(\..*)?|and|or|not|in|between|i?like|is|null|true|false)$/i;

const NUMBER = String.raw`\s*-?\d+(\.\d+)?\s*`;

export const RULE_FIELDS = ["field", "test", "limit", "where", "for", "clear", "silent_for"];

export const spanText = (seconds?: number | null): string => (seconds ? formatSpan(seconds) : "");

function comparison(field: string, test: string, limit: string): string {
  const plain = /^[a-z_]\w*(\.[a-z_]\w*)*$/i.test(field) && !RESERVED.test(field);
  const bare = /^(-?\d+(\.\d+)?(e-?\d+)?|true|false)$/.test(limit);
  const name = plain ? field : `attr."${field.replaceAll('"', '""')}"`;
  return `${name} ${test} ${bare ? limit : `'${limit.replaceAll("'", "''")}'`}`;
}

export function readRule(data: FormData): Rule {
  const limit = optional(data, "limit");
  const where = limit ? comparison(text(data, "field"), text(data, "test"), limit) : optional(data, "where");
  const silence = { silent_for: span(data, "silent_for") };
  return where ? { where, for: span(data, "for"), clear: optional(data, "clear"), ...silence } : silence;
}

interface ConditionProps {
  node?: BriefNode;
  fields: Field[];
  existing?: Processor;
}

export function Condition({ node, fields, existing }: ConditionProps) {
  const ranked = node ? rankFields(node, fields) : [];
  const [first] = useState(ranked.find(({ name }) => name === route.peek().query.attribute) ?? ranked[0]);
  const [name, setName] = useState(first?.name);
  const field = ranked.find((other) => other.name === name);
  const display = node && displayOf(node, fields, name);
  const usual = display?.kind === "state" ? "=" : ">";
  const [chosen, setTest] = useState(existing ? (existing.where ? "filter" : "silent") : first ? undefined : "silent");
  const test = chosen ?? usual;
  const compares = test !== "silent" && test !== "filter";
  const tests = Object.entries(TESTS).filter(([key]) => first || key === "silent" || key === "filter");
  const flags = field?.types.includes("boolean") ? [true, false] : field?.max === 1 && usual === "=" ? [1, 0] : [];
  return (
    <>
      <div class="columns narrow">
        {compares && (
          <Select
            label="When"
            name="field"
            options={Object.fromEntries(ranked.map(({ name }) => [name, name]))}
            initial={name}
            onChange={setName}
          />
        )}
        <Select
          key="test"
          label="Test"
          name="test"
          options={Object.fromEntries(tests)}
          initial={test}
          onChange={setTest}
        />
        {compares && display && flags.length > 0 && (
          <Select
            key={name}
            label="Value"
            name="limit"
            options={Object.fromEntries(flags.map((flag) => [`${flag}`, formatValue(flag, display)]))}
          />
        )}
        {compares && !flags.length && (
          <Input
            label="Value"
            name="limit"
            pattern={test === ">" || test === "<" ? NUMBER : undefined}
            title={test === ">" || test === "<" ? "A number, such as -2.5" : undefined}
            hint={field && display && `Lately ${formatValue(field.last, display)}`}
            required
            autofocus
          />
        )}
        {test === "silent" ? (
          <Input
            key="silent"
            label="For"
            name="silent_for"
            defaultValue={spanText(existing?.silent_for) || "1h"}
            required
          />
        ) : (
          <Input
            key="held"
            label="For"
            name="for"
            defaultValue={spanText(existing?.for)}
            placeholder="at once; or 10m"
          />
        )}
      </div>
      {test === "filter" && (
        <Input
          label="Filter"
          name="where"
          class="mono"
          defaultValue={existing?.where ?? ""}
          placeholder="value > 25"
          required
        />
      )}
      {test !== "silent" && (
        <details open={Boolean(existing?.clear ?? existing?.message ?? existing?.silent_for)}>
          <summary>Resolving, silence and wording</summary>
          <div class="columns">
            <Input
              label="Resolve only when"
              name="clear"
              class="mono"
              defaultValue={existing?.clear ?? ""}
              placeholder="value < 23"
            />
            <Input
              label="Also if silent for"
              name="silent_for"
              defaultValue={spanText(existing?.silent_for)}
              placeholder="such as 1h"
            />
          </div>
          <Input
            label="Message"
            name="message"
            defaultValue={existing?.message ?? ""}
            placeholder="{title} is {value} {unit}"
          />
        </details>
      )}
    </>
  );
}
