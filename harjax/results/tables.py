"""A study's table: as text, as CSV, and as a plot."""

import dataclasses
import math
import statistics
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, get_args

import numpy as np

from datasets_builders.errors import InputError, unknown
from harjax.storage.files import file_name, write_bytes, write_csv

Cell = str | int | float | Sequence[float | None] | None
Plot = Literal["lines", "bars"]

# Room for a label of twelve letters under each group of bars.
_INCHES_A_GROUP = 1.05


def _plain(cell: Any) -> Any:
    """Returns a cell as JSON values, less any that are missing."""
    if isinstance(cell, list | tuple | np.ndarray):
        return [value for value in map(_plain, cell) if value is not None] or None
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _summarise(cell: Any) -> tuple[Any, float | None]:
    """Returns a cell's value, or the mean of its repeats, and their standard deviation if there are several."""
    if not isinstance(cell, list):
        return cell, None
    return statistics.fmean(cell), statistics.stdev(cell) if cell[1:] else None


def _shown(cell: Any) -> str:
    mean, deviation = _summarise(cell)
    text = "" if mean is None else f"{mean:.2f}" if isinstance(mean, float) else str(mean)
    return text if deviation is None else f"{text} ± {deviation:.2f}"


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows that all have every column."""

    name: str
    caption: str
    rows: list[dict[str, Any]]
    plot: Plot | None

    @classmethod
    def of(cls, name: str, caption: str, rows: Sequence[Mapping[str, Cell]], plot: Plot | None) -> Self:
        """Checks a table, and leaves out the columns that are empty throughout."""
        if file_name(name) != name:
            raise InputError(f"A table's name is for files: use a-z, 0-9, _ and -, not {name!r}.")
        if plot not in (None, *get_args(Plot)):
            raise unknown("plot", str(plot), get_args(Plot))
        columns = dict.fromkeys(key for row in rows for key in row)
        filled = [key for key in columns if any(_plain(row.get(key)) is not None for row in rows)]
        if not filled:
            raise InputError(f"The table {name} is empty. Give it at least one row with a value.")
        return cls(name, caption, [{str(key): _plain(row.get(key)) for key in filled} for row in rows], plot)

    @property
    def lines(self) -> list[list[str]]:
        """The header and the rows, as shown."""
        return [list(self.rows[0]), *([*map(_shown, row.values())] for row in self.rows)]

    def text(self, caveats: Sequence[str]) -> str:
        """Returns the caption and a Markdown table."""
        widths = [max(map(len, column)) for column in zip(*self.lines, strict=True)]
        header, *body = (" | ".join(map(str.ljust, line, widths)) for line in self.lines)
        rule = " | ".join("-" * width for width in widths)
        return "\n".join([self._title(caveats), *map("| {} |".format, (header, rule, *body))])

    def _title(self, caveats: Sequence[str]) -> str:
        return self.caption + "".join(f" ({word})" for word in caveats)

    def write(self, folder: Path, caveats: Sequence[str]) -> None:
        """Writes the CSV, where a column with repeats has its deviation beside it, and the plot."""
        columns: dict[str, Sequence[Any]] = {}
        for key in self.rows[0]:
            columns[key], deviations = zip(*(_summarise(row[key]) for row in self.rows), strict=True)
            if set(deviations) != {None}:
                columns[f"{key} (deviation)"] = deviations
        if caveats:
            columns["caveat"] = [" ".join(caveats)] * len(self.rows)
        write_csv(folder / f"{self.name}.csv", list(columns), zip(*columns.values(), strict=True))
        if self.plot:
            write_bytes(folder / f"{self.name}.png", self._draw(self._title(caveats)))

    def _draw(self, title: str) -> bytes:
        from matplotlib.ticker import MaxNLocator  # Matplotlib takes a second to import.

        from harjax.results import figures

        across, *others = self.rows[0]
        series = [key for key in others if not any(isinstance(row[key], str) for row in self.rows)]
        places, bars = [row[across] for row in self.rows], self.plot == "bars"
        with figures.figure(max(8, 2.5 + _INCHES_A_GROUP * len(places)) if bars else 8, 3.6) as drawing:
            axes = drawing.add_subplot(xlabel=across)
            axes.set_title(textwrap.fill(title, 80), fontsize=10, loc="left")
            for index, key in enumerate(series):
                mean, deviation = np.array([_summarise(row[key]) for row in self.rows], float).T
                if bars:
                    width = 0.8 / len(series)
                    left = np.arange(len(places)) - 0.4 + index * width
                    axes.bar(left, mean, width, align="edge", yerr=deviation, label=key)
                else:
                    axes.errorbar(places, mean, deviation, marker=".", elinewidth=0.6, label=key)
            if bars:
                names = [textwrap.fill(str(place).replace("_", " "), 12) for place in places]
                axes.set_xticks(range(len(places)), names)
            else:
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            if series:
                drawing.legend(loc="outside right center")
            return figures.render(drawing, "png")
