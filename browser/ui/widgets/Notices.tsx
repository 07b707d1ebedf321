import { useEffect, useRef } from "preact/hooks";
import { dismissNotice, notices, type Notice } from "../state/notices";

/** A notice takes the focus once, not each time that its page is opened. */
const announced = new WeakSet<Notice>();

export function Notices({ node }: { node: string }) {
  return notices.value
    .filter((notice) => notice.node === node)
    .map((notice) => <NoticeView key={notice.topic} notice={notice} />);
}

function NoticeView({ notice }: { notice: Notice }) {
  const ref = useRef<HTMLElement>(null);
  useEffect(() => {
    if (announced.has(notice)) return;
    announced.add(notice);
    ref.current?.focus();
  }, [notice]);
  const dismiss = () => {
    ref.current?.closest("main")?.focus({ preventScroll: true });
    dismissNotice(notice);
  };
  return (
    <section ref={ref} class="panel outcome" aria-label={notice.title} tabIndex={-1}>
      <header>
        <h2>{notice.title}</h2>
        <button onClick={dismiss}>Dismiss</button>
      </header>
      <Warnings warnings={notice.warnings} />
      {notice.details}
    </section>
  );
}

export function Warnings({ warnings }: { warnings: string[] }) {
  return warnings.map((warning) => <p class="notice">{warning}</p>);
}
