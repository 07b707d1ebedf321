"""Reads a sensor's log from a CSV file: a header, one column of times, and columns of numbers."""

import codecs
import csv
import io
import math
import re
import time
import unicodedata
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from .readings import HOUR, Log, Values

#: A series has at most 10,000 buckets.
MOST_HOURS = 9_990
MISSING = {"", "na", "n/a", "nan", "null"}
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
DATE = re.compile(r"\d{4}-\d\d-\d\d")

#: A line's number and its cells.
Line = tuple[int, list[str]]


class OddFile(ValueError):
    """The file cannot be read as a log. The message says where, and what to change."""


def read(path: Path) -> Log:
    try:
        return _log(path.name, list(_lines(_decode(path.read_bytes()))))
    except OSError as error:
        raise OddFile(f"{path}: {error.strerror}") from None
    except OddFile as error:
        raise OddFile(f"{path}: {error}") from None


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise OddFile(f"line {line} is not UTF-8; save the file as CSV in UTF-8") from None
    if "\0" in text:
        raise OddFile("this is not text in UTF-8; save the file as CSV in UTF-8")
    return text


def _lines(text: str) -> Iterator[Line]:
    """The lines that are not blank. A spreadsheet may name the delimiter in the first."""
    named = re.match(r"sep=(.)[\r\n]", text)
    header = next(iter(text.lstrip().splitlines()), "")
    delimiter = named[1] if named else max(",;\t|", key=header.count)
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (named and reader.line_num == 1):
                yield reader.line_num, cells
    except csv.Error as error:
        raise OddFile(f"line {reader.line_num}: {error}; is a quote left open?") from None


def _log(origin: str, lines: list[Line]) -> Log:
    if len(lines) < 2:
        raise OddFile("it needs a header and at least one row of readings")
    names = _names(lines[0])
    clock = _time_column(lines[1], names)
    wordy = _columns_of_words(lines[1:], len(names))
    rows: dict[int, Values] = {}
    for number, cells in lines[1:]:
        try:
            at, values = _row(cells, names, clock, wordy)
            if at in rows:
                raise OddFile(f"an earlier row has the same second, {cells[clock]}; keep one")
        except OddFile as error:
            raise OddFile(f"line {number}: {error}") from None
        if values:
            rows[at] = values
    if not rows:
        raise OddFile("it holds no numbers")
    times = sorted(rows)
    if times[-1] - times[0] > MOST_HOURS * HOUR:
        raise OddFile(f"it spans over {MOST_HOURS:,} hours, too many for one series; cut it")
    used = [name for name in names if any(name in values for values in rows.values())]
    return Log(origin, used, times, [rows[at] for at in times])


def _names(header: Line) -> list[str]:
    """The columns' names, in the letters that all three stores take without quoting."""
    number, cells = header
    if any(DATE.match(cell) for cell in cells):
        raise OddFile(f"line {number} holds readings; put a header above it that names the columns")
    if sum(map(bool, cells)) < 2:
        raise OddFile(
            f"line {number} must name a column of times and at least one of numbers, with commas"
            " between them; remove any title above the header"
        )
    names = []
    for column, cell in enumerate(cells, 1):
        letters = unicodedata.normalize("NFKD", cell).encode("ascii", "ignore").decode()
        name = "_".join(re.findall(r"[a-z0-9]+", letters.lower()))
        name = name if name[:1].isalpha() else f"column{column}"
        if name in names:
            raise OddFile(f"line {number}: two columns are named like {cell!r}; rename one")
        names.append(name)
    return names


def _time_column(first: Line, names: list[str]) -> int:
    number, cells = first
    clock = next((n for n, cell in enumerate(cells[: len(names)]) if DATE.match(cell)), None)
    if clock is None:
        raise OddFile(
            f"line {number} has no time like 2024-03-10 13:00:00 among {', '.join(cells)[:80]!r};"
            " write times year first, and have nothing but the header above the readings"
        )
    return clock


def _columns_of_words(lines: list[Line], width: int) -> set[int]:
    """Those without a single digit, such as remarks. They are left out."""
    return {
        column
        for column in range(width)
        if not any(re.search(r"\d", "".join(cells[column : column + 1])) for _, cells in lines)
    }


def _row(cells: list[str], names: list[str], clock: int, wordy: set[int]) -> tuple[int, Values]:
    if len(cells) <= clock or any(cells[len(names) :]):
        raise OddFile(f"it has {len(cells)} cells, but the header has {len(names)}")
    values = {
        name: _number(name, cell)
        for column, (name, cell) in enumerate(zip(names, cells, strict=False))
        if column != clock and column not in wordy and cell.lower() not in MISSING
    }
    return _seconds(cells[clock]), values


def _seconds(cell: str) -> int:
    """A time without a zone is in UTC."""
    try:
        parsed = datetime.fromisoformat(cell)
    except ValueError:
        raise OddFile(f"{cell!r} is not a time like 2024-03-10 13:00:00") from None
    seconds = int(parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp())
    if not HOUR <= seconds <= time.time():
        raise OddFile(f"{cell} is not between 1970 and now, so VictoriaMetrics would drop it")
    return seconds


def _number(name: str, cell: str) -> float:
    if not NUMBER.fullmatch(cell) or not math.isfinite(number := float(cell)):
        raise OddFile(
            f"{cell[:40]!r} in the column {name} is not a number like 1234.5;"
            " write it so, or remove the column"
        )
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
