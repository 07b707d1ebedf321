"""What a section of the benchmark reports."""

from dataclasses import dataclass, field
from typing import Any, Self


@dataclass
class Table:
    caption: str
    columns: list[str]
    rows: list[list[str | float]] = field(default_factory=list)


@dataclass
class Target:
    what: str
    measured: float
    bound: float
    #: Whether the bound is a floor or a ceiling.
    at_least: bool

    @property
    def met(self) -> bool:
        return self.measured >= self.bound if self.at_least else self.measured <= self.bound


@dataclass
class Panel:
    """One chart: lines over `x`, or bars if `x` holds names."""

    title: str
    x_label: str
    y_label: str
    x: list[Any]
    series: dict[str, list[float]]


@dataclass
class Findings:
    title: str
    method: str
    tables: list[Table] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)

    def table(self, caption: str, *columns: str) -> list[list[str | float]]:
        """Starts a table, and returns its rows to append to."""
        self.tables.append(Table(caption, list(columns)))
        return self.tables[-1].rows

    def at_least(self, what: str, measured: float, bound: float) -> None:
        self.targets.append(Target(what, measured, bound, at_least=True))

    def at_most(self, what: str, measured: float, bound: float) -> None:
        self.targets.append(Target(what, measured, bound, at_least=False))

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        return cls(
            saved["title"],
            saved["method"],
            [Table(**table) for table in saved["tables"]],
            [Target(**target) for target in saved["targets"]],
            [Panel(**panel) for panel in saved["panels"]],
        )
