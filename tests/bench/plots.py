"""Findings as SVG."""

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .results import Panel

OURS, OTHERS = "#1f6feb", "#9aa4af"


def draw_panel(axes: Axes, panel: Panel) -> None:
    axes.set_title(panel.title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    if isinstance(panel.x[0], str):
        colours = [OURS if name.startswith("ctxstore") else OTHERS for name in panel.x]
        for lengths in panel.series.values():
            axes.bar_label(axes.barh(panel.x, lengths, color=colours), fmt="{:,.0f}", padding=3)
        axes.invert_yaxis()
        axes.margins(x=0.2)
        axes.set_xlabel(panel.y_label)
        return
    for name, values in panel.series.items():
        axes.plot(panel.x, values, marker="o", markersize=3, label=name)
    axes.set_ylim(0, 1.15 * max(max(values) for values in panel.series.values()))
    axes.set_xlabel(panel.x_label)
    axes.set_ylabel(panel.y_label)
    if len(panel.series) > 1:
        axes.legend(frameon=False)


def draw(panels: list[Panel], path: Path) -> None:
    columns = 3 if len(panels) > 4 else 2
    rows = -(-len(panels) // columns)
    # Text stays text and ids are fixed, so the files are small and change only with the figures.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "a", "font.size": 9}):
        figure = Figure(figsize=(9, 2.5 * rows), layout="constrained")
        for n, panel in enumerate(panels):
            draw_panel(figure.add_subplot(rows, columns, n + 1), panel)
        figure.savefig(path, metadata={"Date": None, "Creator": None})
