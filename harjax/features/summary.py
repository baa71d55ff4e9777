"""Summarises a whole window in moments, correlations and spectra, which a network reads beside the samples."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from harjax.kernels.options import exact_product

Series = Float[Array, "batch features time"]

BANDS = 12
# Each feature is correlated with this many after it. That covers one position, and stays linear in their number.
_NEIGHBOURS = 12
# Bands crowd toward the low frequencies, where movement has its rhythm.
_BAND_SPACING = 1.6
_FLOOR = 1e-4


def summary_width(features: int) -> int:
    """Returns how many numbers `summary` gives for a window."""
    return features * (5 + BANDS) + len(correlated_pairs(features)[0])


def summary(series: Series, real: Bool[Array, "batch 1 time"] | None) -> Float[Array, "batch width"]:
    """Returns each standardised feature's moments, mean absolute value and spectrum, and their correlations.

    Each is shifted and scaled to lie near zero with a spread of about one. Steps that are not `real` are ignored.
    """
    counted = jnp.ones((1, 1, series.shape[2])) if real is None else real.astype(jnp.float32)
    length = counted.sum(axis=2)

    def mean(values: Array) -> Array:
        return (values * counted).sum(axis=2) / length

    level = mean(series)
    centred = (series - level[..., None]) * counted
    deviation = jnp.sqrt(mean(centred**2) + _FLOOR)
    shape = centred / deviation[..., None]
    skew = mean(shape**3)
    first, second = correlated_pairs(series.shape[1])
    correlations = exact_product(shape, shape.swapaxes(1, 2))[:, first, second] / length
    parts = [
        level,
        2 * (mean(jnp.abs(series)) - 0.8),
        jnp.log(deviation) + 1,
        2 * jnp.sign(skew) * jnp.log1p(jnp.abs(skew)),
        2 * (jnp.log(mean(shape**4) + 0.5) - 1.2),
        2 * correlations,
        jnp.log(band_powers(shape, length) + _FLOOR).reshape(series.shape[0], -1) / 1.5 + 4,
    ]
    return jnp.concatenate(parts, axis=1)


def band_powers(series: Series, length: Float[Array, "batch 1"]) -> Float[Array, "batch features bands"]:
    """Returns the mean of `|FFT / length|²` in each band, under a sine taper. Padding must be zero."""
    time = series.shape[2]
    taper = jnp.sin(np.pi * np.arange(1, time + 1, dtype=np.float32)[None] / (length + 1)) / length
    spectrum = jnp.fft.rfft(series * taper[:, None])
    power = (spectrum.real**2 + spectrum.imag**2).reshape(-1, time // 2 + 1)
    return exact_product(power, jnp.asarray(_bands(time // 2))).reshape(*series.shape[:2], BANDS)


def _bands(highest: int) -> Float[np.ndarray, "frequencies bands"]:
    """Returns overlapping triangles over the frequencies from 0 to `highest`. None includes frequency 0."""
    edges = np.linspace(0, 1, BANDS + 2) ** _BAND_SPACING * highest
    centres, half_widths = edges[1:-1] + 0.5, np.maximum(1, (edges[2:] - edges[:-2]) / 2)
    weights = np.maximum(0, 1 - np.abs(np.arange(highest + 1)[:, None] - centres) / half_widths)
    weights[0] = 0
    return (weights / np.maximum(weights.sum(axis=0), 1e-9)).astype(np.float32)


def correlated_pairs(features: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the first and the second feature of each correlation in a summary."""
    first, second = np.triu_indices(features, 1)
    near = second - first <= _NEIGHBOURS
    return first[near], second[near]
