"""Sensor Logger: a file for each sensor and Metadata.csv, or the same as one JSON list."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from datasets_builders.reading.names import squash
from datasets_builders.recordings.devices.base import SI_UNITS, Device, Head, Sign
from datasets_builders.recordings.vocabulary import sensor_in_name

NAME = "Sensor Logger"
_ACCELERATION = r"^(?:(\w+_)?acc[a-z]*[ _]?)?([xyz])\b"


def recognise(head: Head) -> Device | None:
    if "secondselapsed" not in head.names:
        return None
    stem, without_gravity = (
        squash(head.stem),
        head.renamed({_ACCELERATION: r"\1body_acc_\2", r"(?<=[a-z])(?=[XYZ]$)": "_"}),
    )
    if "headphone" in stem:  # Its acceleration and its gravity may differ in their units.
        return Device(NAME, columns=())
    # These two are in g on Apple's devices unless they were standardised, so their values must tell.
    if all(
        name in "".join(head.names) for name in ("accelerationx", "gravityx", "rotationratex")
    ):  # WristMotion.csv
        return Device(NAME, without_gravity, units={"gyro": "rad/s"}, sign=_sign_by_unit)
    if "uncalibrated" in stem:
        return Device(NAME, units={"gyro": "rad/s"}, sign=_sign_by_unit)
    # Accelerometer.csv lacks gravity. TotalAcceleration.csv, on Android, has it.
    linear = sensor_in_name(head.stem)[0] == "acc" and "total" not in stem
    return Device(NAME, without_gravity if linear else None, units=SI_UNITS, sign=_sign)


def tables(document: Any) -> dict[str, pl.DataFrame]:
    """Sorts a list of readings by their `sensor`. A list without one is a single table."""
    if not (isinstance(document, list) and all(isinstance(reading, dict) for reading in document)):
        return {}
    by_sensor: dict[str, list[dict[str, Any]]] = {}
    for reading in document:
        by_sensor.setdefault(str(reading.pop("sensor", "")), []).append(dict(_flattened(reading)))
    return {sensor: _table(readings) for sensor, readings in by_sensor.items()}


def _table(readings: list[dict[str, Any]]) -> pl.DataFrame:
    table = pl.DataFrame(readings, infer_schema_length=None, strict=False)
    if len(arrays := table.select(pl.selectors.list()).columns) >= 3:
        # Each row is a recording, with an array for each axis.
        return table.with_columns(
            pl.coalesce("^recording$", pl.int_range(pl.len())).alias("recording")
        ).explode(arrays)
    return table.drop(pl.selectors.nested())


def _flattened(reading: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Makes `acc_x` of `{"acc": {"x": 1}}`, and of the first in `{"acc": [1, 2, 3]}`."""
    for name, value in reading.items():
        if isinstance(value, list) and len(value) == 3:
            value = dict(zip("xyz", value, strict=True))
        if isinstance(value, dict):
            yield from _flattened(
                value, prefix if name in ("value", "values", "data") else f"{prefix}{name}_"
            )
        else:
            yield f"{prefix}{name}", value


def _sign(metadata: Mapping[str, str], unit: str) -> Sign | None:
    if "platform" not in metadata:
        return None
    return Sign(metadata["platform"] == "ios" and metadata.get("standardisation") != "true", "Metadata.csv")


def _sign_by_unit(metadata: Mapping[str, str], unit: str) -> Sign:
    return Sign(unit == "g", f"its unit, as {NAME} writes g only on Apple's devices")
