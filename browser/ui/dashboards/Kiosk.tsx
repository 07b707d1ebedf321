import { useEffect } from "preact/hooks";
import { hrefWith, route } from "../state/route";
import { PageHeader } from "../widgets/layout";
import { Clock } from "../widgets/Time";

/** Whether a dashboard is shown alone, for a screen on a wall. */
export function isKiosk(): boolean {
  const { page, name, query } = route.value;
  return page === "dashboards" && name !== "" && query.kiosk !== undefined;
}

export function KioskHeader({ title }: { title: string }) {
  useEffect(keepScreenOn, []);
  const actions = (
    <>
      <Clock />
      <a class="button" href={hrefWith({ kiosk: null })}>
        Leave kiosk
      </a>
    </>
  );
  return <PageHeader title={title} actions={actions} />;
}

/** Browsers allow this only over HTTPS and on localhost, and end it whenever the page is hidden. */
function keepScreenOn(): () => void {
  let lock: Promise<WakeLockSentinel | undefined> | undefined;
  const ask = () => {
    if (!document.hidden && "wakeLock" in navigator) lock = navigator.wakeLock.request().catch(() => undefined);
  };
  ask();
  document.addEventListener("visibilitychange", ask);
  return () => {
    document.removeEventListener("visibilitychange", ask);
    void lock?.then((held) => held?.release());
  };
}
