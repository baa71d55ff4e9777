"""The settings that change how files become windows."""

import dataclasses
import math
import numbers
import operator
import os
from typing import Any, Literal, get_args, get_origin

from datasets_builders.errors import InputError, unknown

# Steps come at up to 4 Hz, so a slower clock cannot tell one gait from another.
MIN_RATE_HZ = 10
# About one step. A longer pause is cut at, unless `max_gap_s` says otherwise.
MAX_GAP_S = 0.5
# The description of a study that is found without `study`.
STUDY_FILE = "study.toml"

_LIMITS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def setting(default: Any, help: str, **limits: float) -> Any:
    """Declares a dataclass field that is also a flag.

    `limits` may hold `at_least`, `above`, `at_most` and `below`.
    """
    return dataclasses.field(default=default, metadata={"help": help, **limits})


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Reading and windowing. `None` leaves the choice to the dataset."""

    windowing: Literal["sliding", "peak", "whole"] | None = setting(
        None, "How recordings are cut; whole makes one sample of each clip or labelled interval."
    )
    window: int | None = setting(None, "Samples in a window.", at_least=2)
    stride: int | None = setting(
        None, "Samples between the starts of windows; for peak windows, the least allowed.", at_least=1
    )
    moving_average: int | None = setting(None, "Samples averaged before cutting; 1 is none.", at_least=1)
    rate_hz: float | None = setting(
        None, "Rate to resample to, and the rate of files without time.", at_least=MIN_RATE_HZ, at_most=2000
    )
    sensors: tuple[str, ...] | None = setting(None, "Sensors to keep, such as acc,gyro.")
    positions: tuple[str, ...] | None = setting(None, "Positions on the body to keep, such as hand,hips.")
    positions_as: Literal["channels", "windows"] | None = setting(
        None, "Whether positions worn at once are channels of one window, or separate windows."
    )
    simulated_subjects: int | None = setting(None, "People to simulate.", at_least=1, at_most=10_000)

    study: str | None = setting(None, "A description of the files; else the source's study.toml, if any.")
    acc_unit: Literal["m/s2", "g", "mg"] | None = setting(None, "Unit of acceleration in the files.")
    gyro_unit: Literal["rad/s", "deg/s"] | None = setting(None, "Unit of angular velocity in the files.")
    time_unit: Literal["s", "cs", "ms", "us", "ns", "min", "h", "days", "samples"] | None = setting(
        None, "Unit of a numeric time column."
    )
    time_format: str | None = setting(None, "Format of a date-time column, such as '%d/%m/%Y %H:%M:%S%.f'.")
    sensor_offset: float | None = setting(None, "Accelerometer reading that means zero.")
    counts_per_g: float | None = setting(None, "Raw accelerometer counts in 1 g.", above=0)
    counts_per_deg_s: float | None = setting(None, "Raw gyroscope counts in 1 deg/s.", above=0)
    gravity: Literal["included", "removed"] | None = setting(None, "Whether acceleration has gravity in it.")
    acc_sign: Literal["android", "ios"] | None = setting(
        None, "Sign of acceleration in the files: face up, android reads +1 g on z and ios -1 g."
    )
    max_gap_s: float | None = setting(
        None, "Longest pause that is bridged and not cut at.", above=0, at_most=60
    )
    encoding: str | None = setting(None, "Text encoding of the files, such as cp1250.")
    decimal: Literal["point", "comma"] | None = setting(None, "Decimal mark of the files.")
    headers: tuple[str, ...] | None = setting(
        None, "What columns hold, by name or number from 1: subject=Who,acc_x=2."
    )
    sensor_codes: tuple[str, ...] | None = setting(
        None, "What the codes in a column of sensors mean, such as 1=acc,4=gyro."
    )

    layout: str | None = setting(
        None, "What the paths below the source say, such as '{subject}/{activity}_{position}_*.csv'."
    )
    labels: str | None = setting(None, "A table of intervals, with the columns label, start and end.")
    keep_unlabelled: bool | None = setting(
        None, "Keep what has no activity, or the class `unlabelled`, as windows without a label."
    )
    drop_classes: tuple[str, ...] | None = setting(None, "Classes to leave out, such as a null class.")
    rename_classes: tuple[str, ...] | None = setting(
        None, "New names for classes, such as 1=walking. Classes that get one name are merged."
    )


def given(options: ReadOptions) -> dict[str, Any]:
    """Returns the reading options that are set, leaving out any fields that a subclass adds."""
    values = {field.name: getattr(options, field.name) for field in dataclasses.fields(ReadOptions)}
    return {name: value for name, value in values.items() if value is not None}


def check(options: ReadOptions) -> None:
    """Refuses a reading option that is outside its choices or limits."""
    for field in dataclasses.fields(ReadOptions):
        if (value := getattr(options, field.name)) is None:
            continue
        kind = get_args(field.type)[0]
        if get_origin(kind) is Literal and value not in get_args(kind):
            raise unknown(f"--{field.name}", str(value), get_args(kind))
        for limit, holds in _LIMITS.items():
            if limit in field.metadata and not holds(value, field.metadata[limit]):
                raise InputError(f"--{field.name} must be {limit.replace('_', ' ')} {field.metadata[limit]}.")


def converted(field: dataclasses.Field, kind: Any, value: Any) -> Any:
    """Returns one value of a setting, which may be text, as its `kind`, or says what is wrong with it."""
    if get_origin(kind) is Literal:
        choices = {str(choice): choice for choice in get_args(kind)}
        if str(value) not in choices:
            raise unknown(
                f"--{field.name}", str(value), [*choices, *["path/to/mine.py"] * ("code" in field.metadata)]
            )
        return choices[str(value)]
    if kind is str:
        if not isinstance(value, str | os.PathLike | numbers.Integral):
            raise InputError(f"--{field.name} takes text, not {value!r}.")
        return str(value)
    if kind is bool:
        if str(value).lower() not in _TRUTH:
            raise InputError(f"--{field.name} takes true or false, not {value!r}.")
        return _TRUTH[str(value).lower()]
    return _number(field, kind, value)


def _number(field: dataclasses.Field, kind: type, value: Any) -> float:
    try:
        number = kind(value)
        exact = isinstance(value, str) or number == value
        valid = exact and math.isfinite(number) and not isinstance(value, bool)
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid:
        wanted = "a whole number" if kind is int else "a finite number"
        raise InputError(f"--{field.name} takes {wanted}, not {value!r}.")
    for limit, holds in _LIMITS.items():
        if limit in field.metadata and not holds(number, field.metadata[limit]):
            bound = f"{limit.replace('_', ' ')} {field.metadata[limit]}"
            raise InputError(f"--{field.name} must be {bound}, not {value}.")
    return number
