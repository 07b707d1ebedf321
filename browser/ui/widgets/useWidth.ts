import { useCallback, useRef, useState } from "preact/hooks";

/** A ref for an element, and that element's width in pixels when it was last visible. */
export function useWidth<T extends HTMLElement>(): [(element: T | null) => void, number] {
  const [width, setWidth] = useState(0);
  const observer = useRef<ResizeObserver>(undefined);
  const ref = useCallback((element: T | null) => {
    observer.current?.disconnect();
    if (!element) return;
    setWidth(element.clientWidth);
    // Laying out again within the observer's own call is an error.
    observer.current = new ResizeObserver(() =>
      requestAnimationFrame(() => setWidth((old) => element.clientWidth || old)),
    );
    observer.current.observe(element);
  }, []);
  return [ref, width];
}
