"""Features by name. They are pure JAX functions inside the model, so a checkpoint takes raw windows."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from datasets_builders.errors import InputError, unknown
from datasets_builders.schema import Schema
from harjax.config import Config
from harjax.config.model import ModelSettings
from harjax.features import spectral
from harjax.features.acceleration import magnitude, two_directional
from harjax.features.alignment import aligned
from harjax.features.channels import Mask, Signal, as_signal, positions, real_steps, select, take_channels
from harjax.features.compression import compressed, upright
from harjax.features.gravity import with_guessed_gravity
from harjax.features.rotation import has_orientation, motion_sensors


@dataclasses.dataclass(frozen=True)
class _Source:
    """Raw windows, and the forms of them that features start from."""

    signal: Signal
    schema: Schema
    settings: ModelSettings
    mask: Mask

    def acceleration(self) -> Signal:
        return select(self.signal, self.schema, "acc")

    def derotated(self) -> Signal:
        if not has_orientation(self.schema):
            raise InputError(
                "The feature derotated needs the orientation, ori_w to ori_z. Choose other --features."
            )
        return motion_sensors(self.signal, self.schema)

    def short(self, signal: Signal) -> spectral.Short:
        rate_hz = self.schema.rate_hz
        size, hop = round(self.settings.short_window_s * rate_hz), round(self.settings.short_hop_s * rate_hz)
        if not (2 <= size <= signal.shape[1] and hop >= 1):
            raise InputError(
                f"--short_window_s must be from {2 / rate_hz:g} to {signal.shape[1] / rate_hz:g}, the window, "
                f"and --short_hop_s at least {1 / rate_hz:g}, one sample."
            )
        return spectral.short_windows(signal, size, hop)

    def short_motion(self) -> spectral.Short:
        return self.short(motion_sensors(self.signal, self.schema))

    def pressure(self) -> Array:
        if "pressure" not in self.schema.channels:
            raise InputError("The feature pressure needs a channel of that name. Choose other --features.")
        short = self.short(spectral.normalised(self.signal[..., [self.schema.channels.index("pressure")]]))
        return jnp.concatenate([spectral.statistics(short), spectral.spectrum(short)], axis=-1)


# One step per sample.
_OF_SAMPLES: dict[str, Callable[[_Source], Array]] = {
    "all": lambda source: source.signal,
    "raw": _Source.acceleration,
    "magnitude": lambda source: magnitude(source.acceleration()),
    "two_directional": lambda source: two_directional(source.acceleration()),
    "compressed": lambda source: compressed(source.signal, source.schema, source.mask),
    "upright": lambda source: upright(source.signal, source.schema, source.mask),
    "aligned": lambda source: aligned(source.signal, source.schema, source.mask),
    "derotated": _Source.derotated,
}
# One step per short window. These are costly enough to compute once per dataset, and not in every epoch.
OF_SHORT_WINDOWS: dict[str, Callable[[_Source], Array]] = {
    "statistics": lambda source: spectral.statistics(source.short_motion()),
    "spectrum": lambda source: spectral.spectrum(source.short_motion()),
    "log_spectrum": lambda source: spectral.spectrum(source.short_motion(), logarithmic=True),
    "pressure": _Source.pressure,
}
_FEATURES = _OF_SAMPLES | OF_SHORT_WINDOWS


def check_names(names: Sequence[str]) -> None:
    """Refuses unknown features, and those whose steps do not line up."""
    for name in names:
        if name not in _FEATURES:
            raise unknown("feature", name, _FEATURES)
    kinds = {name in OF_SHORT_WINDOWS: name for name in names}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[False]} has one step per sample, and {kinds[True]} one per short window. Choose one kind."
        )


def needed_channels(names: Sequence[str], schema: Schema) -> tuple[str, ...]:
    """Returns the channels that the named features read."""
    needed = {
        indices[device.channels.index(name)]
        for indices, device in positions(schema)
        for name in _needed_at_one_position(names, device)
    }
    return tuple(schema.channels[index] for index in sorted(needed))


def _needed_at_one_position(names: Sequence[str], schema: Schema) -> tuple[str, ...]:
    if set(names) <= {"raw", "magnitude", "two_directional", "upright", "aligned"}:
        sensors = {"acc", "gyro"} if set(names) & {"upright", "aligned"} else {"acc"}
    elif set(names) & {"all", "compressed"} or "acc_x" not in schema.channels:
        return schema.channels
    else:
        sensors = {"acc", "gyro", "mag", "ori"} | {"pressure"}.intersection(names)
    return tuple(name for name in schema.channels if (name.rpartition("_")[0] or name) in sensors)


def extract_features(
    signal: ArrayLike,
    schema: Schema,
    features: Sequence[str] | None = None,
    *,
    length: Any = None,
    short_window_s: float | None = None,
    short_hop_s: float | None = None,
) -> Float[Array, "batch steps features"]:
    """Returns what a network of `harjax.train` reads, before it is standardised. It can be called under `jax.jit`.

    Args:
        signal: Raw windows, [windows, time, channels], in SI units.
        schema: Their `windows.schema`.
        features: Names as `--features` takes them, whose values are concatenated; by default the default model's.
        length: An array of the real samples in each window, if windows are padded with zeros at the end.
        short_window_s: For spectra and statistics, the length of the short window that gives one step.
        short_hop_s: The time between those short windows.

    Returns:
        [windows, steps, features]. A step is a sample, or for spectra and statistics a short window.

    Examples:
        >>> windows = harjax.load_dataset(harjax.Config(dataset="uci_har"))
        >>> harjax.extract_features(windows.signal[:8], windows.schema, ["raw", "magnitude"]).shape
        (8, 128, 4)
    """
    config = Config(features=features, short_window_s=short_window_s, short_hop_s=short_hop_s).resolved()  # type: ignore[arg-type]
    batch = as_signal(signal, schema)
    return extract(config.features, batch, schema, config, real_steps(length, batch.shape[1]))


def extract(
    names: Sequence[str], signal: Signal, schema: Schema, settings: ModelSettings, mask: Mask = None
) -> Float[Array, "batch steps features"]:
    """Returns the named features side by side, for one position after another.

    Samples outside `mask` are padding, and must be zero.
    """
    check_names(names)
    if settings.guess_gravity:
        signal = with_guessed_gravity(signal, schema, mask)
    if settings.flat_channels:
        sources = [_Source(signal, schema, settings, mask)]
    else:
        sources = [
            _Source(take_channels(signal, at), device, settings, mask) for at, device in positions(schema)
        ]
    features = jnp.concatenate([_FEATURES[name](source) for source in sources for name in names], axis=-1)
    if not features.shape[-1]:
        raise InputError(
            "The feature upright needs acc_x, acc_y and acc_z with gravity. Choose other --features."
        )
    return features
