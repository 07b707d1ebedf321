import type { ComponentChildren, InputHTMLAttributes, TargetedSubmitEvent } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Problem } from "../api/client";
import { parseSpan } from "../lib/format";
import { Alert } from "./layout";

interface FormProps {
  submit: string;
  /** What it throws is shown above the buttons, and the entries stay. */
  action: (data: FormData) => Promise<unknown>;
  danger?: boolean;
  onCancel?: () => void;
  children: ComponentChildren;
}

export function Form({ submit, action, danger, onCancel, children }: FormProps) {
  const [busy, setBusy] = useState(false);
  const [failure, setFailure] = useState<{ problem: Problem; filter: string }>();
  const ref = useRef<HTMLFormElement>(null);
  useLayoutEffect(() => {
    if (failure) ref.current?.querySelector(":scope > .alert")?.scrollIntoView({ block: "nearest" });
  }, [failure]);
  async function onSubmit(event: TargetedSubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    if (busy) return;
    const data = new FormData(event.currentTarget);
    setBusy(true);
    setFailure(undefined);
    await action(data).catch((error) => setFailure({ problem: Problem.from(error), filter: text(data, "where") }));
    setBusy(false);
  }
  return (
    <form ref={ref} class="form" onSubmit={onSubmit}>
      {children}
      {failure && <FilterAlert {...failure} />}
      <div class="row end">
        {onCancel && (
          <button type="button" onClick={onCancel}>
            Cancel
          </button>
        )}
        <button class={danger ? "danger solid" : "primary"} aria-busy={busy}>
          {submit}
        </button>
      </div>
    </form>
  );
}

/** A problem, and if it lies in the filter, the filter with the place marked. */
export function FilterAlert({ problem, filter }: { problem: Problem; filter: string }) {
  if (problem.position === undefined || !filter) return <Alert problem={problem} />;
  const characters = [...filter];
  const [, fault = "", rest] = /^(\S*)(.*)$/s.exec(characters.slice(problem.position).join("")) ?? [];
  return (
    <div class="alert" role="alert">
      <pre>
        {characters.slice(0, problem.position).join("")}
        <mark>{fault || " "}</mark>
        {rest}
      </pre>
      {problem.message}
    </div>
  );
}

interface Labelled {
  label: string;
  hint?: string;
}

function Field({ label, hint, control }: Labelled & { control: (ids: { id: string }) => ComponentChildren }) {
  const id = useId();
  const ids = { id, "aria-describedby": hint && `${id}-hint` };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control(ids)}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

type InputProps = Labelled & { name: string } & InputHTMLAttributes<HTMLInputElement>;

export function Input({ label, hint, ...input }: InputProps) {
  const verbatim = { autocomplete: "off", autocapitalize: "off", spellcheck: false } as const;
  return <Field label={label} hint={hint} control={(ids) => <input {...ids} {...verbatim} {...input} />} />;
}

export function TextArea(props: Labelled & { name: string; placeholder?: string; autofocus?: boolean }) {
  const { label, hint, ...area } = props;
  return <Field label={label} hint={hint} control={(ids) => <textarea {...ids} {...area} spellcheck={false} />} />;
}

interface SelectProps extends Labelled {
  name: string;
  /** Labels by value. */
  options: Record<string, string>;
  initial?: string;
  onChange?: (value: string) => void;
}

export function Select({ label, hint, name, options, initial, onChange }: SelectProps) {
  const ref = useRef<HTMLSelectElement>(null);
  useLayoutEffect(() => {
    if (ref.current && initial !== undefined) ref.current.value = initial;
  }, [initial]);
  const control = (ids: { id: string }) => (
    <select {...ids} ref={ref} name={name} onChange={(event) => onChange?.(event.currentTarget.value)}>
      <Options options={options} />
    </select>
  );
  return <Field label={label} hint={hint} control={control} />;
}

export function Options({ options }: { options: Record<string, string> }) {
  return Object.entries(options).map(([value, label]) => (
    <option key={value} value={value}>
      {label}
    </option>
  ));
}

export function Checkbox({ label, name, initial }: { label: string; name: string; initial?: boolean }) {
  return (
    <label class="checkbox">
      <input type="checkbox" name={name} defaultChecked={initial} /> {label}
    </label>
  );
}

interface SwitchProps extends Labelled {
  name: string;
  /** Without it, the switch starts off and keeps its own state. */
  checked?: boolean;
  onChange?: (checked: boolean) => void;
}

export function Switch({ label, hint, name, checked, onChange }: SwitchProps) {
  const id = useId();
  return (
    <div class="switch">
      <input
        type="checkbox"
        role="switch"
        id={id}
        name={name}
        checked={checked}
        aria-describedby={hint && `${id}-hint`}
        onChange={(event) => onChange?.(event.currentTarget.checked)}
      />
      <label for={id}>{label}</label>
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function text(data: FormData, name: string): string {
  const value = data.get(name);
  return typeof value === "string" ? value : "";
}

/** A field without surrounding space; undefined if empty, which JSON and queries leave out. */
export function optional(data: FormData, name: string): string | undefined {
  return text(data, name).trim() || undefined;
}

export function span(data: FormData, name: string): number | undefined {
  const given = optional(data, name);
  if (given === undefined) return undefined;
  const seconds = parseSpan(given);
  if (Number.isNaN(seconds)) throw new Problem(`“${given}” is not a span of time. Write it like 90s, 5m, 2h or 7d.`);
  return seconds;
}

/** The time that lies the field's span ahead. */
export function deadline(data: FormData, name: string): string | undefined {
  const seconds = span(data, name);
  return seconds === undefined ? undefined : new Date(Date.now() + seconds * 1000).toISOString();
}

/** The instant in a `datetime-local` field. */
export function instant(data: FormData, name: string): string | undefined {
  const local = optional(data, name);
  return local && new Date(local).toISOString();
}
