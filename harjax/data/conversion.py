"""Turns windows of one schema into those of a model, by the names of channels and never by their order."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.names import listing, name_key
from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.channels import position_and_name, position_of, positions_in
from datasets_builders.signals.resampling import resample
from datasets_builders.signals.windowing import moving_average
from harjax.data.rows import Lazy, take

# UCI-HAR takes gravity to be what a Butterworth filter passes below this.
_GRAVITY_HZ = 0.3
# A window at least this share of the model's length is padded by mirroring. UCI-HAR's 2.56 s are 0.85 of 3 s.
_LEAST_SHARE = 0.84
_SENSOR_NAMES = {"gyro": "the gyroscope", "mag": "the magnetometer"}


@dataclasses.dataclass(frozen=True)
class Conversion:
    """Resamples, crops, reorders and derives channels. Each window is converted on its own.

    Attributes:
        source: What the data is.
        target: What the model takes.
        needed: The target's channels that the model reads. Any others that the data lacks become zero,
            as do those of a position that the data lacks altogether.
        guesses_gravity: Whether the model takes acceleration without gravity too.
    """

    source: Schema
    target: Schema
    needed: Sequence[str]
    guesses_gravity: bool = False

    def __post_init__(self) -> None:
        source, target = self.source, self.target
        if self._samples < _LEAST_SHARE * target.window:
            raise InputError(
                f"The data's windows last {source.window / source.rate_hz:.3g} s, and the model needs "
                f"{target.window / target.rate_hz:.3g} s. Use continuous recordings, or longer windows."
            )
        self._check_positions()
        present = [name for name in self.needed if position_of(name) not in self.missing_positions]
        if missing := [name for name in present if self._recipe(name) is None]:
            raise InputError(self._lacks(missing))

    def _check_positions(self) -> None:
        have, wanted = positions_in(self.source.channels), positions_in(self.target.channels)
        if wanted and self.missing_positions == wanted:
            fault = (
                f"has {listing(have, 40)}.\nName them as the model does."
                if have
                else f"names none.\nIts channels need names such as {self.target.channels[0]}."
            )
            raise InputError(
                f"The model takes the positions {listing(wanted, 40)} at once, and the data {fault}"
            )
        if have and not wanted and set(self.source.channels).isdisjoint(self.target.channels):
            raise InputError(
                f"The model takes one position at a time, and the data has {listing(have, 40)} as channels.\n"
                "Read it with --positions_as=windows."
            )

    @functools.cached_property
    def missing_positions(self) -> list[str]:
        """The target's positions of which the data has no channel."""
        have = set(map(name_key, positions_in(self.source.channels)))
        return [position for position in positions_in(self.target.channels) if name_key(position) not in have]

    def warnings(self) -> list[str]:
        """Warns of each position that the model takes and the data lacks."""
        return [
            f"The data lacks the position {position}, so the model gets zeros for it. Expect more errors, unless "
            "it was trained to do without."
            for position in self.missing_positions
        ]

    def _lacks(self, missing: Sequence[str]) -> str:
        """Words the error for missing channels. Missing gravity gets its own, as the channels' names do not show it."""
        source = self.source
        plain = [position_and_name(name)[1] for name in missing]
        with_gravity = [name for name in plain if name.startswith(("acc_", "gravity_"))]
        if source.gravity or not with_gravity:
            return (
                f"The model needs {', '.join(missing)}, and the data has only {', '.join(source.channels)}.\n"
                "Record that sensor too, or train a model without it, with --sensors."
            )
        others = dict.fromkeys(name.rpartition("_")[0] or name for name in plain if name not in with_gravity)
        sensors = "".join(f" and {_SENSOR_NAMES.get(sensor, sensor)}" for sensor in others)
        return (
            f"The model needs acceleration with gravity{sensors}, which this data lacks.\n"
            f"Record the total acceleration (not the linear one){sensors}."
        )

    @property
    def only_chooses_channels(self) -> bool:
        """Whether it only selects and reorders channels, and so leaves padding intact."""
        same_times = (self.source.rate_hz, self.source.window) == (self.target.rate_hz, self.target.window)
        parts = [recipe[1] for name in self.target.channels if (recipe := self._recipe(name))]
        return same_times and not self._smooths and set(parts) <= {"all"}

    @property
    def _samples(self) -> int:
        """Samples that a source window has at the target's rate."""
        return round(self.source.window * self.target.rate_hz / self.source.rate_hz)

    @property
    def _smooths(self) -> bool:
        return self.source.smoothing == 1 < self.target.smoothing

    @functools.cached_property
    def _prefixes(self) -> dict[str, str]:
        """How the data spells each position, before the rest of a channel's name."""
        return {name_key(position): f"{position}." for position in positions_in(self.source.channels)}

    def _recipe(self, name: str) -> tuple[str, str] | None:
        """Returns the source channel for a target channel, and whether to take `all`, `slow` or `fast` of it."""
        position, plain = position_and_name(name)
        sensor, _, axis = plain.rpartition("_")
        prefix = self._prefixes.get(name_key(position), f"{position}.") if position else ""
        name, total, body = prefix + plain, f"{prefix}acc_{axis}", f"{prefix}body_acc_{axis}"
        have = self.source.channels
        if sensor == "body_acc" or (sensor == "acc" and not self.target.gravity):
            if body in have:
                return body, "all"
            return (total, "fast" if self.source.gravity else "all") if total in have else None
        if sensor == "acc" and not (self.source.gravity or self.guesses_gravity):
            return None
        if sensor == "gravity" and name not in have and total in have and self.source.gravity:
            return total, "slow"
        return (name, "all") if name in have else None

    def notes(self, owner: str = "model") -> list[str]:
        """Describes the conversion. `owner` is the word for the target: `model` or `pool`."""
        source, target, notes = self.source, self.target, []
        if source.rate_hz != target.rate_hz:
            notes.append(f"Resampled from {source.rate_hz:g} Hz to the {owner}'s {target.rate_hz:g} Hz.")
        if self._samples > target.window:
            notes.append(f"Kept the middle {target.window} of each window's {self._samples} samples.")
        if self._samples < target.window:
            notes.append(
                f"Filled each window's {self._samples} samples out to {target.window} by mirroring its ends."
            )
        if self.guesses_gravity and not source.gravity:
            notes.append(
                f"The data has no gravity, so the {owner} guesses which way is up, and errs more often."
            )
        if self._smooths:
            notes.append(f"Took a moving average of {target.smoothing} samples, as in training.")
        recipes = {name: recipe for name in target.channels if (recipe := self._recipe(name))}
        if derived := [name for name, (_, part) in recipes.items() if part != "all"]:
            notes.append(f"Derived {', '.join(derived)} by splitting the acceleration at {_GRAVITY_HZ} Hz.")
        if unused := [name for name in source.channels if name not in {used for used, _ in recipes.values()}]:
            notes.append(f"The {owner} has no use for {', '.join(unused)}.")
        return notes

    def apply(self, windows: Windows) -> Windows:
        """Returns a dataset in the target's schema. Its signal is converted only when it is read."""
        target = self.target
        signal: Any = Lazy(
            lambda rows: self(take(windows.signal, rows)), (len(windows), target.window, len(target.channels))
        )
        # Starts are scaled so that two windows overlap after the conversion exactly if they did before.
        start = windows.start * target.window // self.source.window
        return dataclasses.replace(windows, schema=target, signal=signal, start=start)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """Converts [windows, time, channels]."""
        source, target = self.source, self.target
        if (source.rate_hz, source.window) != (target.rate_hz, target.window):
            signal = (
                retiming(source.window, source.rate_hz, self._samples, target.rate_hz, target.window) @ signal
            )
        if self._smooths:
            signal = moving_average(signal.swapaxes(0, 1), target.smoothing).swapaxes(0, 1)
        converted = np.zeros((len(signal), target.window, len(target.channels)), np.float32)
        for index, name in enumerate(target.channels):
            if recipe := self._recipe(name):
                values = signal[..., source.channels.index(recipe[0])]
                if recipe[1] != "all":
                    slow = values @ _low_pass(target.window, target.rate_hz)
                    values = slow if recipe[1] == "slow" else values - slow
                converted[..., index] = values
        return converted


# Both filters are linear and windows are short, so each is a matrix, found by filtering the identity.
@functools.lru_cache(maxsize=4)
def retiming(window: int, from_hz: float, samples: int, to_hz: float, kept: int) -> np.ndarray:
    """Returns the matrix that resamples a window to `samples`, and keeps the middle `kept` of those.

    If that is more than there are, the ends are mirrored outward.
    """
    matrix = resample(np.eye(window), from_hz, to_hz)
    matrix = np.pad(matrix, ((0, max(0, samples - len(matrix))), (0, 0)), mode="edge")
    if (missing := kept - samples) > 0:
        return np.pad(matrix[:samples], ((missing // 2, missing - missing // 2), (0, 0)), mode="reflect")
    first = (samples - kept) // 2
    return matrix[first : first + kept]


@functools.lru_cache(maxsize=4)
def _low_pass(window: int, rate_hz: float) -> np.ndarray:
    """A third-order Butterworth filter run both ways, with the window mirrored at its ends."""
    from scipy.fft import dct, idct

    frequency_hz = np.arange(window) * rate_hz / (2 * window)
    gain = 1 / (1 + (frequency_hz / _GRAVITY_HZ) ** 6)
    return idct(dct(np.eye(window)) * gain).astype(np.float32)
