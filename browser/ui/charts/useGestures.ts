import type { TargetedPointerEvent } from "preact";
import { useRef, useState } from "preact/hooks";

/** Two places on a chart, each from 0 at its left to 1 at its right. */
export type Stretch = [number, number];

/** A shorter drag is a click or a tap. */
const MIN_DRAG_PX = 8;

type Event = TargetedPointerEvent<HTMLElement>;

/**
 * Pointing at a chart, dragging across it and pinching it, by mouse or by touch.
 * `selection` is the stretch that would fill the chart if the gesture ended now.
 */
export function useGestures(onPoint: (place?: number) => void, onZoom: (stretch: Stretch) => void) {
  const pointers = useRef(new Map<number, { start: number; now: number }>());
  const [selection, setSelection] = useState<Stretch>();

  function placeOf({ currentTarget, clientX }: Event): number {
    const { left, width } = currentTarget.getBoundingClientRect();
    return Math.max(0, Math.min((clientX - left) / width, 1));
  }

  function stretchOf({ currentTarget }: Event): Stretch | undefined {
    const least = MIN_DRAG_PX / currentTarget.clientWidth;
    const [a, b] = pointers.current.values();
    if (!a || ![a, b ?? a].some(({ start, now }) => Math.abs(now - start) >= least)) return undefined;
    if (!b) return [Math.min(a.start, a.now), Math.max(a.start, a.now)];
    // The times under the two fingers stay under them.
    const scale = Math.max(Math.abs(a.start - b.start), least) / Math.max(Math.abs(a.now - b.now), least);
    const left = (a.start + b.start - (a.now + b.now) * scale) / 2;
    return [left, left + scale];
  }

  function end() {
    pointers.current.clear();
    setSelection(undefined);
  }

  const handlers = {
    onPointerDown(event: Event) {
      if (event.button !== 0) return;
      event.currentTarget.setPointerCapture(event.pointerId);
      pointers.current.set(event.pointerId, { start: placeOf(event), now: placeOf(event) });
      onPoint(placeOf(event));
    },
    onPointerMove(event: Event) {
      const pointer = pointers.current.get(event.pointerId);
      if (pointer) pointer.now = placeOf(event);
      setSelection(stretchOf(event));
      onPoint(placeOf(event));
    },
    onPointerUp(event: Event) {
      const stretch = stretchOf(event);
      end();
      if (!stretch) return;
      onPoint(undefined);
      onZoom(stretch);
    },
    // The browser took the touch for scrolling.
    onPointerCancel() {
      end();
      onPoint(undefined);
    },
    // A finger always leaves, and what it tapped should stay to be read.
    onPointerLeave: (event: Event) => event.pointerType === "mouse" && onPoint(undefined),
  };
  return { selection, handlers };
}
