import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";

export function DropZone({ onFile, children }: { onFile?: (file: File) => void; children: ComponentChildren }) {
  const [over, setOver] = useState(false);
  function onDrop(event: DragEvent) {
    setOver(false);
    const file = event.dataTransfer?.files[0];
    if (file) onFile?.(file);
  }
  return (
    <div
      class={`stack ${over && onFile ? "dropping" : ""}`}
      onDragOver={(event) => setOver(event.dataTransfer?.types.includes("Files") ?? false)}
      onDragLeave={() => setOver(false)}
      onDrop={onDrop}
    >
      {children}
    </div>
  );
}
