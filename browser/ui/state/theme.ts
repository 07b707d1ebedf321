import { effect, signal } from "@preact/signals";

const system = matchMedia("(prefers-color-scheme: dark)");

function preferred(): boolean {
  try {
    const chosen = localStorage.getItem("theme");
    return chosen ? chosen === "dark" : system.matches;
  } catch {
    return system.matches;
  }
}

export const dark = signal(preferred());
system.addEventListener("change", () => (dark.value = preferred()));
effect(() => void (document.documentElement.dataset.theme = dark.value ? "dark" : "light"));

/** Switches the theme. Switching back to the system's follows the system again. */
export function toggleTheme(): void {
  dark.value = !dark.value;
  if (dark.value === system.matches) localStorage.removeItem("theme");
  else localStorage.setItem("theme", dark.value ? "dark" : "light");
}

/** A colour of the current theme, for canvases. */
export function color(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}
