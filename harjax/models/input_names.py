"""Names the features that a network reads, so that weights can be matched to data with other channels."""

from collections.abc import Sequence
from typing import NamedTuple

from datasets_builders.schema import Schema
from datasets_builders.signals.channels import by_position, channel_names
from harjax.features import OF_SHORT_WINDOWS
from harjax.features.channels import positions, sensor_axes, shows_gravity
from harjax.features.rotation import has_orientation
from harjax.models.architecture import Architecture

_STATISTICS = 6
_PARTS_OF_A_SENSOR = {"two_directional": 2, "upright": 2, "aligned": 6}
_NO_GRAVITY = " without gravity"


class Input(NamedTuple):
    """One input of a network: value number `part` of a `feature`, computed from a `source` channel or sensor."""

    position: str
    feature: str
    source: str
    part: int = 0


def input_names(architecture: Architecture, column: str) -> list[Input]:
    """Names a column's inputs, in their order."""
    schema, settings = architecture.feature_schema, architecture.settings
    devices = zip(by_position(schema.channels), (device for _, device in positions(schema)), strict=True)
    frequencies = round(settings.short_window_s * schema.rate_hz) // 2 + 1
    names = [
        Input(position, feature, source, part)
        for position, device in ([("", schema)] if settings.flat_channels else devices)
        for feature in architecture.columns[column]
        for source, part in _parts(feature, device, frequencies)
    ]
    return names + [Input("", "padding", "", part) for part in range(len(names), architecture.input_shape[1])]


def _parts(feature: str, schema: Schema, frequencies: int) -> list[tuple[str, int]]:
    # A spectrum's mean and deviation come last. They count from the end, as the rate decides how many precede them.
    spectrum = [*range(frequencies), -2, -1]
    if feature == "pressure":
        return [("pressure statistics", part) for part in range(_STATISTICS)] + [
            ("pressure", part) for part in spectrum
        ]
    parts: Sequence[int] = range(_PARTS_OF_A_SENSOR.get(feature, 1))
    if feature in OF_SHORT_WINDOWS:
        parts = range(_STATISTICS) if feature == "statistics" else spectrum
    return [
        (_with_gravity_mark(source, schema), part) for source in _sources(feature, schema) for part in parts
    ]


def _sources(feature: str, schema: Schema) -> Sequence[str]:
    if feature == "all":
        return schema.channels
    if feature == "raw":
        return channel_names(["acc"])
    if feature in ("magnitude", "two_directional"):
        return ["acc"]
    if feature == "compressed":
        derives_body = sensor_axes(schema, "acc") and not sensor_axes(schema, "body_acc")
        return schema.channels + channel_names(["body_acc"] if derives_body else [])
    if feature in ("upright", "aligned"):
        return [name for name in ("acc", "gyro") if shows_gravity(schema) and sensor_axes(schema, name)]
    moving = channel_names(name for name in ("acc", "gyro", "mag") if sensor_axes(schema, name))
    turned = [f"{name} in the world's frame" if "gyro" not in name else name for name in moving]
    return (turned if has_orientation(schema) else moving) or schema.channels


def _with_gravity_mark(source: str, schema: Schema) -> str:
    """Marks acceleration without gravity, which has the same channel names but must not match that with gravity."""
    return source + _NO_GRAVITY if source.startswith("acc") and not schema.gravity else source
