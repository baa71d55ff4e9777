"""A window's key: the vector by which few-shot learning compares it with others.

A key joins simple statistics of each channel to the network's log-probabilities. The statistics hold what a network
learns to ignore, such as how one person wears the device. The functions take NumPy's arrays and JAX's alike.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from datasets_builders.schema import Schema
from harjax.config.model import ModelSettings
from harjax.data.drawing import groups_by_class
from harjax.features import needed_channels
from harjax.features.channels import take_channels

# Class statistics are of up to this many windows.
SUMMARISED_A_CLASS = 150
# The shares of the keys' variance.
_STATISTICS_SHARE, _LOGITS_SHARE = 0.9, 0.1
_MOST_DIRECTIONS = 48
# A change over this many samples measures slower movement than one between neighbours.
_LAG = 4
_SHRINKAGE = 0.3
# About the noise of a phone's sensors, in SI units.
_NOISE = 0.01


def window_statistics(signal: Any, length: Any, settings: ModelSettings, schema: Schema) -> Any:
    """Returns [windows, statistics]: the level, spread and roughness of each channel that a model reads."""
    xp, names = signal.__array_namespace__(), needed_channels(settings.features or settings.columns, schema)
    series = xp.stack([signal[..., schema.channels.index(name)] for name in names], axis=1)

    def mean_over_time(values: Any) -> Any:
        if length is None:
            return values.sum(axis=2) / max(values.shape[2], 1)
        count = length[:, None] - (schema.window - values.shape[2])
        is_real = xp.arange(values.shape[2])[None, None] < count[..., None]
        return xp.where(is_real, values, 0).sum(axis=2) / xp.maximum(count, 1).astype(values.dtype)

    mean = mean_over_time(series)
    deviation = xp.sqrt(mean_over_time((series - mean[..., None]) ** 2))
    slope = series[..., 1:] - series[..., :-1]
    changes = slope, slope[..., 1:] - slope[..., :-1], series[..., _LAG:] - series[..., :-_LAG]
    sizes = [deviation, *(mean_over_time(abs(change)) for change in changes)]
    logarithms = [xp.log(size + _NOISE) for size in sizes]
    # The mean of an angular velocity is mostly noise.
    kept = [index for index, name in enumerate(names) if "gyro_" not in name] or [0]
    levels = [take_channels(level, kept) for level in (mean, mean - deviation, mean + deviation)]
    return xp.concat([*levels, *logarithms], axis=1)


def _centred_logits(probabilities: Any) -> Any:
    logits = probabilities.__array_namespace__().log(probabilities + 1e-8)
    return logits - logits.mean(axis=1, keepdims=True)


class KeySpace(NamedTuple):
    """Turns statistics and probabilities into keys, whose variances add up to about 1.

    A line of updates keeps its first checkpoint's, so that stored keys stay comparable.
    """

    centre: Float[np.ndarray, " statistics"]
    projection: Float[np.ndarray, "statistics directions"]
    logit_scale: Float[np.ndarray, ""]

    @classmethod
    def fit(
        cls, statistics: np.ndarray, probabilities: np.ndarray, label: np.ndarray, subject: np.ndarray
    ) -> Self:
        """Whitens the statistics by how they vary while one person does one activity."""
        group = groups_by_class(subject, label)
        members = np.eye(group.max() + 1)[group]
        within = statistics - (members.T @ statistics / members.sum(axis=0)[:, None])[group]
        scale = within.std(axis=0) + 0.1 * statistics.std(axis=0) + _NOISE
        variances, axes = np.linalg.eigh((within / scale).T @ (within / scale) / len(within))
        whitening = axes / scale[:, None] / np.sqrt((1 - _SHRINKAGE) * variances + _SHRINKAGE)
        whitened = (statistics - statistics.mean(axis=0)) @ whitening
        variances, axes = np.linalg.eigh(whitened.T @ whitened / len(whitened))
        total = max(variances[-_MOST_DIRECTIONS:].sum(), 1)
        projection = whitening @ axes[:, -_MOST_DIRECTIONS:] * np.sqrt(_STATISTICS_SHARE / total)
        logit_scale = np.sqrt(_LOGITS_SHARE / max(_centred_logits(probabilities).var(axis=0).sum(), 1))
        return cls(
            *(np.asarray(part, np.float32) for part in (statistics.mean(axis=0), projection, logit_scale))
        )

    def keys(self, statistics: Any, probabilities: Any) -> Any:
        """Returns [windows, directions + classes]."""
        parts = (
            (statistics - self.centre[None]) @ self.projection,
            self.logit_scale * _centred_logits(probabilities),
        )
        return statistics.__array_namespace__().concat(parts, axis=1)

    def classes_in(self, keys: np.ndarray) -> int:
        """Counts the classes whose logits the keys have, which are those that the network was trained on."""
        return keys.shape[1] - self.projection.shape[1]

    def probabilities(self, keys: np.ndarray, classes: int) -> Float[np.ndarray, "windows classes"]:
        """Recovers the network's probabilities from keys. Classes that it was not trained on get none."""
        logits = keys[:, self.projection.shape[1] :] / self.logit_scale
        powers = np.exp(logits - logits.max(axis=1, keepdims=True))
        return widened(powers / powers.sum(axis=1, keepdims=True), classes)


def widened(table: np.ndarray, width: int) -> np.ndarray:
    """Appends columns of zeros."""
    return np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, width - table.shape[-1])])


class ClassStatistics(NamedTuple):
    """A Gaussian over the keys of each class. It stands in for the class's windows where those are not at hand."""

    windows: Int[np.ndarray, " classes"]
    mean: Float[np.ndarray, "classes key"]
    covariance: Float[np.ndarray, "classes key key"]

    @classmethod
    def fit(cls, keys: np.ndarray, label: np.ndarray, classes: int) -> Self:
        """A class without windows gets zeros."""
        windows = np.bincount(label, minlength=classes)
        mean = np.eye(classes)[label].T @ keys / np.maximum(windows, 1)[:, None]
        deviations = [keys[label == number] - mean[number] for number in range(classes)]
        covariance = [part.T @ part / max(len(part), 1) for part in deviations]
        return cls(windows, mean.astype(np.float32), np.array(covariance, np.float32))

    def after(self, earlier: "ClassStatistics") -> "ClassStatistics":
        """Keeps the earlier statistics of every class that has some."""
        known = np.flatnonzero(earlier.windows)
        merged = ClassStatistics(*map(np.copy, self))
        for ours, theirs in zip(merged, earlier, strict=True):
            ours[known] = theirs[known]
        return merged

    def draw(self, a_class: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Returns random keys of each class that has statistics, and their labels."""
        known, width = np.flatnonzero(self.windows), self.mean.shape[1]
        roots = np.linalg.cholesky(self.covariance[known] + 1e-5 * np.eye(width))
        keys = self.mean[known, None] + random.normal(size=(len(known), a_class, width)) @ roots.swapaxes(
            1, 2
        )
        return keys.reshape(-1, width).astype(np.float32), np.repeat(known, a_class)
