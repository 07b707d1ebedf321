import { useEffect, useRef, useState } from "preact/hooks";

/** A button that unfolds the rarer actions, by label. It is absent if none is offered. */
export function Menu({ actions }: { actions: Record<string, (() => void) | false | undefined> }) {
  const [open, setOpen] = useState(false);
  const button = useRef<HTMLButtonElement>(null);
  useEffect(() => {
    if (!open) return;
    const leave = ({ target }: Event) => button.current?.parentElement?.contains(target as Node) || setOpen(false);
    for (const type of ["pointerdown", "focusin"]) addEventListener(type, leave);
    return () => ["pointerdown", "focusin"].forEach((type) => removeEventListener(type, leave));
  }, [open]);
  // A dialog hands the focus back to where it was, which must still be there.
  const close = () => {
    setOpen(false);
    button.current?.focus();
  };
  const offered = Object.entries(actions).flatMap(([label, run]) => (run ? { label, run } : []));
  if (!offered.length) return null;
  return (
    <div class="menu" onKeyDown={({ key }) => key === "Escape" && close()}>
      <button ref={button} aria-label="More actions" aria-expanded={open} onClick={() => setOpen(!open)}>
        ⋯
      </button>
      {open && (
        <ul>
          {offered.map(({ label, run }) => (
            <li>
              <button
                onClick={() => {
                  close();
                  run();
                }}
              >
                {label}
              </button>
            </li>
          ))}
        </ul>
      )}
    </div>
  );
}
