import { signal } from "@preact/signals";
import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { Problem } from "../api/client";
import { Form } from "./Form";
import { IconButton } from "./Icon";

const shown = signal<{ title: string; body: ComponentChildren } | undefined>(undefined);
const toast = signal<{ text: string; failed: boolean } | undefined>(undefined);

export function openDialog(title: string, body: ComponentChildren): void {
  shown.value = { title, body };
}

export function closeDialog(): void {
  shown.value = undefined;
}

/** Asks before something that cannot be undone. */
export function confirm(verb: string, question: ComponentChildren, action: (data: FormData) => Promise<unknown>): void {
  openDialog(
    `${verb}?`,
    <Form submit={verb} danger onCancel={closeDialog} action={(data) => action(data).then(closeDialog)}>
      {question}
    </Form>,
  );
}

export function notify(text: string, failed = false): void {
  const message = { text, failed };
  toast.value = message;
  setTimeout(() => toast.value === message && (toast.value = undefined), failed ? 10_000 : 4000);
}

/** Reports how an action without a form of its own ended. */
export function report(action: Promise<unknown>, done?: string): Promise<void> {
  return action.then(
    () => void (done && notify(done)),
    (error) => notify(Problem.from(error).message, true),
  );
}

export function Overlays() {
  const ref = useRef<HTMLDialogElement>(null);
  const dialog = shown.value;
  useLayoutEffect(() => {
    if (!dialog) return ref.current?.close();
    ref.current?.showModal();
    ref.current?.querySelector<HTMLElement>("[autofocus]")?.focus();
  }, [dialog]);
  return (
    <>
      <dialog ref={ref} aria-label={dialog?.title} onClose={() => ref.current?.open || closeDialog()}>
        {dialog && (
          <div key={dialog}>
            <header>
              <h2>{dialog.title}</h2>
              <IconButton icon="close" label="Close" onClick={closeDialog} />
            </header>
            {dialog.body}
          </div>
        )}
      </dialog>
      <div class="toasts" role="status">
        {toast.value && <p class={toast.value.failed ? "failed" : ""}>{toast.value.text}</p>}
      </div>
    </>
  );
}
