"""What can be known of an app or wearable, and what it is recognised by."""

import dataclasses
from collections.abc import Callable, Mapping

SI_UNITS = {"acc": "m/s2", "body_acc": "m/s2", "gravity": "m/s2", "gyro": "rad/s"}


@dataclasses.dataclass(frozen=True)
class Head:
    """The start of a file: its name without the suffix, and the squashed names in its header."""

    stem: str
    names: list[str]


@dataclasses.dataclass(frozen=True)
class Sign:
    """Whether acceleration has the sign of iOS, -1 g on z when face up, and what says so."""

    ios: bool
    basis: str


@dataclasses.dataclass(frozen=True, eq=False)
class Device:
    """What an app's files leave unsaid.

    Attributes:
        name: Empty if the file could be anyone's.
        units: For each sensor, its unit unless the header gives one.
        file_sensor: The sensor of columns named only x, y and z, where the file's name misleads.
        letters: The sensors behind names such as `ax`, where they are not the usual ones.
        ignored_roles: Roles that no column has, whatever its name.
        repeats_values: Whether a sensor's last value is written again until it has a new one.
        sign: Tells the sign from the first row of the export's Metadata.csv, which may be empty.
    """

    name: str = ""
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    file_sensor: str | None = None
    letters: Mapping[str, str] = dataclasses.field(default_factory=dict)
    ignored_roles: tuple[str, ...] = ()
    repeats_values: bool = False
    sign: Callable[[Mapping[str, str]], Sign | None] = lambda metadata: None
