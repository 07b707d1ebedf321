/** What the importer must or may be told about a file. */

import { useState } from "preact/hooks";
import type { Question } from "../api/types";
import { timeZone } from "../lib/format";
import { Input, Select } from "../widgets/Form";
import { Icon } from "../widgets/Icon";

/** A parameter of the import, and its value. */
export type Answer = [string, string];

interface Parameter {
  label: string;
  question?: string;
  /** An example of a typed value. Without it, there are only the importer's choices. */
  example?: string;
}

const PARAMETERS: Record<string, Parameter> = {
  node_column: { label: "A node for each value of the column", example: "room" },
  value_column: { label: "Column with the value", example: "reading" },
  time_column: { label: "Time column", question: "Which column holds the time?", example: "timestamp" },
  timezone: { label: "Time zone", question: "In which zone are the file's times?", example: "Europe/Berlin" },
  time_format: { label: "Time format", question: "How are the times written?", example: "%d.%m.%Y %H:%M" },
  column: { label: "What a column holds", example: "serial=text" },
  names: { label: "Column names", question: "What are the columns called?", example: "time,temperature" },
  header_line: { label: "Line of the header", question: "Which line names the columns?", example: "3" },
  delimiter: { label: "Separator", question: "What separates the cells?", example: ";" },
  encoding: { label: "Character set", question: "Which character set has the file?", example: "windows-1252" },
  from: { label: "Exported node to put here", example: "home" },
  sent: { label: "Time of sending", question: "When was the file sent?", example: "2026-03-10T13:00:00Z" },
  date_order: { label: "Date order", question: "Which date is meant?" },
  decimal: { label: "Decimal mark", question: "Which number is meant?" },
  repeated_hour: { label: "Repeated hour", question: "Which time is meant in the hour that comes twice?" },
  sheet: { label: "Sheet", question: "Which sheet?" },
  rows: { label: "List of rows", question: "Which list holds the rows?" },
  precision: { label: "Unit of the times", question: "In which unit are the times?" },
  evict: { label: "Push out newer items", question: "Push newer items out of the node?" },
};

type OnAnswer = { onAnswer: (answer: Answer) => void };

export function Asking({
  question: { parameter, choices },
  why,
  onAnswer,
}: { question: Question; why: string } & OnAnswer) {
  const own = timeZone();
  const offersOwn = parameter === "timezone" && !choices.some(({ value }) => value === own);
  const offered = offersOwn ? [{ value: own, label: `${own}, as this computer` }, ...choices] : choices;
  return (
    <>
      <strong>{PARAMETERS[parameter]?.question ?? "What is meant?"}</strong>
      {/* The rest of the sentence is advice for the command line. */}
      <p class="muted">{why.replace(/[.;:,] give --.*/is, "")}</p>
      <div class="row choices">
        {offered.map(({ value, label }) => (
          <button type="button" onClick={() => onAnswer([parameter, value])}>
            {label}
          </button>
        ))}
      </div>
      {PARAMETERS[parameter]?.example && (
        <Typed key={parameter} label="Or type it" parameter={parameter} onAnswer={onAnswer} />
      )}
    </>
  );
}

function Typed({ label, parameter, onAnswer }: { label: string; parameter: string } & OnAnswer) {
  const [value, setValue] = useState("");
  function apply(event: Event) {
    // Enter would start the import.
    event.preventDefault();
    if (value) onAnswer([parameter, value]);
    setValue("");
  }
  return (
    <div class="row typed-answer">
      <Input
        label={label}
        name="answer"
        value={value}
        placeholder={PARAMETERS[parameter]?.example}
        onInput={(event) => setValue(event.currentTarget.value)}
        onKeyDown={(event) => event.key === "Enter" && apply(event)}
      />
      <button type="button" onClick={apply}>
        Apply
      </button>
    </div>
  );
}

export function MoreOptions({ onAnswer }: OnAnswer) {
  const [parameter, setParameter] = useState("node_column");
  const typed = Object.entries(PARAMETERS).flatMap(([name, { label, example }]) => (example ? [[name, label]] : []));
  return (
    <details>
      <summary>Read it differently</summary>
      <div class="columns">
        <Select label="Option" name="option" options={Object.fromEntries(typed)} onChange={setParameter} />
        <Typed label="Its value" parameter={parameter} onAnswer={onAnswer} />
      </div>
    </details>
  );
}

export function Answered({ answers, onChange }: { answers: Answer[]; onChange: (answers: Answer[]) => void }) {
  if (!answers.length) return null;
  return (
    <div class="row choices">
      {answers.map(([name, value], index) => (
        <button type="button" title="Take this back" onClick={() => onChange(answers.toSpliced(index, 1))}>
          {PARAMETERS[name]?.label ?? name}: {value} <Icon name="close" />
        </button>
      ))}
    </div>
  );
}
