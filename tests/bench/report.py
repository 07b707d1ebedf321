"""Findings as Markdown."""

import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path

from .results import Findings, Table, Target


def figure(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:.2f}"


def markdown_table(table: Table) -> str:
    alignment = ["---"] + ["---:"] * (len(table.columns) - 1)
    lines = [table.columns, alignment, *([figure(cell) for cell in row] for row in table.rows)]
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{table.caption}:\n\n{text}" if table.caption else text


def targets_table(targets: Iterable[Target]) -> str:
    table = Table("", ["", "measured", "target", "result"])
    for target in targets:
        bound = f"{'≥' if target.at_least else '≤'} {target.bound:,g}"
        table.rows.append(
            [target.what, target.measured, bound, "met" if target.met else "**missed**"]
        )
    return markdown_table(table)


def machine() -> str:
    model = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    system = platform.freedesktop_os_release().get("PRETTY_NAME", "Linux")
    processor = model[0] if model else platform.machine()
    return f"{len(os.sched_getaffinity(0))} cores of {processor}, {memory:.0f} GiB, {system}"


def markdown(sections: dict[str, Findings], measured_on: str, plots: str, *, targets: bool) -> str:
    """`plots` is the folder of the plots, as the text's links are to name it."""
    blocks = [f"Measured on {measured_on}."]
    if targets:
        blocks += ["## Targets", targets_table(t for x in sections.values() for t in x.targets)]
    for name, findings in sections.items():
        blocks += [f"## {findings.title}", f"{findings.method} (`scripts/bench {name}`)"]
        if findings.panels:
            blocks.append(f"![Plots of the figures below]({plots}/{name}.svg)")
        blocks += map(markdown_table, findings.tables)
    return "\n\n".join(blocks) + "\n"
