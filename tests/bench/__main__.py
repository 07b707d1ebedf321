"""Measures ctxstore on loopback, with durability on. A whole run takes about twenty minutes."""

import argparse
import json
import os
import resource
import signal
import sys
import time
import traceback
from dataclasses import asdict
from pathlib import Path

from tests.harness import ROOT

from . import plots, report
from .context import DATABASES, Context
from .history import csv_log
from .peers import SERVERS
from .results import Findings
from .sections import alerts, browser, history, http, latency, mqtt, scale, soak, typed, xmpp

SECTIONS = {
    **history.PARTS,
    "xmpp": xmpp.measure,
    "http": http.measure,
    "mqtt": mqtt.measure,
    "typed": typed.measure,
    "soak": soak.measure,
    "scale": scale.measure,
    "latency": latency.measure,
    "browser": browser.measure,
    "alerts": alerts.measure,
}
#: scripts/bench changes to the repository, but a path is meant from where it was typed.
CALLERS_FOLDER = Path(os.environ.get("CTXSTORE_BENCH_FOLDER", ".")).resolve()
PAGE = ROOT / "docs/performance.md"
PAGE_MARK = "<!-- scripts/bench --docs writes everything below this line. -->\n"
#: A section that takes longer is abandoned.
SECTION_SECONDS = 600
LONG_SECTIONS = {"history-idle": 1200, "history-baseline": 1800, "history-fleet": 7200}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    add = parser.add_argument
    add(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"of {', '.join(SECTIONS)}; history stands for its parts; default: all."
        " history-fleet loads 100 million readings, and runs only when named",
    )
    add("--database", choices=[name.lower() for name in DATABASES], help="only this one")
    add("--server", choices=[name.lower() for name in SERVERS], help="only this one")
    add("--seconds", type=float, help="the length of one measurement (default 2)")
    add("--repeats", type=int, help="how many measurements give a median (default 3)")
    add(
        "--ten-million", action="store_true", help="grow the first database on to ten million items"
    )
    add("--fraction", type=float, default=1, help="of the full sizes, for a short run, such as 0.1")
    add(
        "--csv",
        type=Path,
        metavar="FILE",
        help="readings for history in place of simulated ones: a header, a column of times like"
        " 2024-03-10 13:00:00, and columns of numbers",
    )
    add("--baseline", type=Path, metavar="FILE", help="an earlier executable, for history-baseline")
    add("--smoke", action="store_true", help="tiny sizes, only to see that everything runs")
    add("--out", type=Path, default=ROOT / "target/bench", help="default: target/bench")
    add("--docs", action="store_true", help="write to docs/performance.md and docs/performance/")
    parsed = parser.parse_args()
    if unknown := set(parsed.sections) - {"history", *SECTIONS}:
        known = ", ".join(["history", *SECTIONS])
        parser.error(f"there is no section {unknown.pop()}; there are {known}")
    if parsed.docs and parsed.smoke:
        parser.error("the figures of --smoke mean nothing, so they cannot go to --docs")
    if not 0 < parsed.fraction <= 1:
        parser.error("--fraction must be above 0 and at most 1")
    if parsed.docs and parsed.fraction < 1:
        parser.error("the targets are for the full sizes, so --fraction cannot go with --docs")
    if "history-baseline" in parsed.sections and not parsed.baseline:
        parser.error("history-baseline needs --baseline, the executable to compare with")
    if parsed.baseline:
        parsed.baseline = CALLERS_FOLDER / parsed.baseline
        if not (parsed.baseline.is_file() and os.access(parsed.baseline, os.X_OK)):
            parser.error(f"--baseline: {parsed.baseline} is not an executable")
    try:
        parsed.log = parsed.csv and csv_log.read(CALLERS_FOLDER / parsed.csv)
    except csv_log.OddFile as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")
    return parsed


def chosen(named: list[str], context: Context) -> list[str]:
    named = named or ["history", *(name for name in SECTIONS if name not in history.PARTS)]
    groups = (history.usual_parts(context) if name == "history" else [name] for name in named)
    return list(dict.fromkeys(name for group in groups for name in group))


def save(measured: dict[str, Findings], folder: Path, to_docs: bool) -> None:
    """Sections that were not measured now keep their earlier figures."""
    folder.mkdir(parents=True, exist_ok=True)
    results, machine = folder / "results.json", report.machine()
    earlier = json.loads(results.read_text()) if results.exists() else {}
    kept = earlier["sections"] if earlier.get("machine") == machine else {}
    known = {name: Findings.from_json(saved) for name, saved in kept.items()} | measured
    sections = {name: known[name] for name in SECTIONS if name in known}
    saved = {name: asdict(findings) for name, findings in sections.items()}
    results.write_text(json.dumps({"machine": machine, "sections": saved}) + "\n")
    for name, findings in measured.items():
        if findings.panels:
            plots.draw(findings.panels, folder / f"{name}.svg")
    if to_docs:
        introduction = PAGE.read_text().partition(PAGE_MARK)[0]
        generated = report.markdown(sections, machine, folder.name, targets=False)
        PAGE.write_text(f"{introduction}{PAGE_MARK}\n{generated}")
    else:
        (folder / "report.md").write_text(report.markdown(sections, machine, ".", targets=True))


def give_up(*_: object) -> None:
    raise TimeoutError("the section took too long")


def main() -> int:
    options = arguments()
    context = Context(
        smoke=options.smoke,
        ten_million=options.ten_million,
        databases=[name for name in DATABASES if options.database in (None, name.lower())],
        servers=[name for name in SERVERS if options.server in (None, name.lower())],
        seconds=options.seconds or (0.2 if options.smoke else 2),
        repeats=options.repeats or (1 if options.smoke else 3),
        fraction=options.fraction,
        log=options.log,
        baseline=options.baseline,
    )
    # The soak section opens 16,000 connections.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGALRM, give_up)
    timeout = SECTION_SECONDS * max(
        1, context.seconds * context.repeats / 6, 6 * context.ten_million
    )

    folder = PAGE.with_suffix("") if options.docs else options.out
    names, measured = chosen(options.sections, context), {}
    with context.exits:
        for name in names:
            print(f"==> {name}", file=sys.stderr, flush=True)
            began = time.monotonic()
            signal.alarm(round(max(timeout, LONG_SECTIONS.get(name, 0))))
            try:
                measured[name] = SECTIONS[name](context)
            except Exception:
                traceback.print_exc()
            else:
                save({name: measured[name]}, folder, options.docs)
            signal.alarm(0)
            print(f"  took {time.monotonic() - began:.0f} s", file=sys.stderr)
    for findings in measured.values():
        print(f"## {findings.title}", *map(report.markdown_table, findings.tables), "", sep="\n\n")
    print(f"The tables, plots and results.json are in {folder}.\n")
    if context.smoke or context.fraction < 1:
        print("The targets are meant for the full sizes, and this run was smaller.\n")
    print(report.targets_table(t for findings in measured.values() for t in findings.targets))
    if failed := [name for name in names if name not in measured]:
        print(f"These sections failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
