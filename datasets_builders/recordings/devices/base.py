"""What can be known of an app or wearable, and what it is recognised by."""

import dataclasses
import datetime
import functools
import re
from collections.abc import Callable, Mapping, Sequence

from datasets_builders.reading.names import squash
from datasets_builders.reading.parsing import as_number

SI_UNITS = {"acc": "m/s2", "body_acc": "m/s2", "gravity": "m/s2", "gyro": "rad/s"}
ACC = ("acc_x", "acc_y", "acc_z")
GYRO = ("gyro_x", "gyro_y", "gyro_z")


@dataclasses.dataclass(frozen=True)
class Head:
    """The start of a file, around a row that may be its header or its first sample.

    Attributes:
        file: The file's path, for messages.
        stem: Its name without the suffix.
        title: The lines above the row.
        cells: The row.
        below: The next few rows.
    """

    file: str
    stem: str
    title: str
    cells: Sequence[str]
    below: Sequence[Sequence[str]]

    @functools.cached_property
    def names(self) -> list[str]:
        """The cells, squashed."""
        return [squash(cell) for cell in self.cells]

    @functools.cached_property
    def is_sample(self) -> bool:
        """Whether the row holds numbers enough for three axes."""
        return sum(as_number(cell) is not None for cell in self.cells) >= 3

    def filled_rows(self) -> list[list[str]]:
        """Returns the row and those below it, without the empty cell after a last delimiter."""
        return [list(row[:-1] if row and not row[-1] else row) for row in (self.cells, *self.below)]

    def renamed(self, replacements: Mapping[str, str]) -> tuple[str, ...]:
        """Returns the cells after replacing each regular expression, in any letter case."""
        cells = tuple(self.cells)
        for pattern, replacement in replacements.items():
            cells = tuple(re.sub(pattern, replacement, cell, flags=re.IGNORECASE) for cell in cells)
        return cells

    def stated_rate_hz(self, after: str) -> float | None:
        """Returns the number that follows the regular expression `after` in the title."""
        found = re.search(rf"{after}\W*(\d+(?:[.,]\d+)?) ?Hz", self.title, re.IGNORECASE)
        return (as_number(found[1]) or None) if found else None


@dataclasses.dataclass(frozen=True)
class Sign:
    """Whether acceleration has the sign of iOS, -1 g on z when face up, and what says so."""

    ios: bool
    basis: str


@dataclasses.dataclass(frozen=True)
class Counter:
    """A column that counts ticks of `tick_s`, and starts again after `period` of them."""

    index: int
    tick_s: float
    period: int


@dataclasses.dataclass(frozen=True, eq=False)
class Device:
    """What the files of an app or wearable leave unsaid.

    Attributes:
        name: Empty if the file could be anyone's.
        columns: Plain names for the columns, in place of those written. An empty one is ignored.
        header_rows: Rows from the recognised one to the first sample; 0 if there is no header.
        units: For each sensor, its unit unless the header gives one.
        counts_per_g: The scale of acceleration that is written as counts.
        includes_gravity: Whether `acc` is sure to.
        repeats_values: Whether a sensor's last value is written again until it has a new one.
        rate_hz: The rate that the title states, for a file without time.
        start_s: The moment of the first row of such a file, in seconds since 1970.
        zone: That of the file's times, which are then counted in UTC. Without it they are local.
        counter: The clock of a file that has no other.
        day_first: The order within dates, where the title states it.
        sign: Tells the sign from the export's Metadata.csv, which may be empty, and the unit of acceleration.
    """

    name: str = ""
    columns: tuple[str, ...] | None = None
    header_rows: int = 1
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    counts_per_g: float | None = None
    includes_gravity: bool = False
    repeats_values: bool = False
    rate_hz: float | None = None
    start_s: float = 0.0
    zone: datetime.timezone | None = None
    counter: Counter | None = None
    day_first: bool | None = None
    sign: Callable[[Mapping[str, str], str], Sign | None] = lambda metadata, unit: None
