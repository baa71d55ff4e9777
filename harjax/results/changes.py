"""How an update changed the accuracy on the same windows, and the verdict on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from harjax.results.bootstrap import CONFIDENCE
from harjax.results.metrics import Predictions

# A parent's predictions, and its child's for the same windows.
Pair = tuple[Predictions, Predictions]

# With fewer people than this, the units of an interval are blocks of neighbouring windows.
_LEAST_PEOPLE, _BLOCK_WINDOWS = 5, 8
# From the widest claim to the narrowest.
_GROUPS = {
    "old_subjects": "other people",
    "other_recordings": "the new people's other recordings",
    "new_subjects": "the recordings that were learned from",
}


def standard_error(gains: np.ndarray, unit: np.ndarray) -> float:
    """Returns that of the mean of each window's gain, if only windows of different units are independent."""
    totals = np.bincount(np.unique(unit, return_inverse=True)[1], gains - gains.mean())
    return float(np.sqrt((totals**2).sum() * len(totals) / max(len(totals) - 1, 1)) / len(gains))


def change(pair: Pair, rows: Any = slice(None), comparisons: int = 1) -> dict[str, Any]:
    """Returns the accuracy `before` and `after` on some rows, and the `interval` of their `difference`.

    The interval is widened for the number of `comparisons` that are made at once, by Bonferroni's rule.
    """
    from scipy.special import stdtrit  # Slow to import, and needed only at the end.

    before, after = (stage.predicted[rows] == stage.label[rows] for stage in pair)
    gains, subject = after.astype(int) - before, pair[0].subject[rows]
    unit = subject if len(set(subject)) >= _LEAST_PEOPLE else pair[0].place["row"][rows] // _BLOCK_WINDOWS
    degrees = len(set(unit)) - 1
    quantile = stdtrit(degrees, 1 - (1 - CONFIDENCE) / comparisons / 2)
    reach = quantile * standard_error(gains, unit) if degrees else np.inf
    return {
        "windows": len(gains),
        "before": float(before.mean()),
        "after": float(after.mean()),
        "difference": float(gains.mean()),
        "interval": np.clip([gains.mean() - reach, gains.mean() + reach], -1, 1).tolist(),
    }


def _by_value(pair: Pair, values: np.ndarray) -> dict[str, dict[str, Any]]:
    distinct = np.unique(values)
    return {str(value): change(pair, values == value, len(distinct)) for value in distinct}


def in_points(measured: Mapping[str, Any]) -> str:
    """Writes a change with its interval, such as `+5.7 points (+2.1 to +9.3)`."""
    low, high = measured["interval"]
    return f"{100 * measured['difference']:+.1f} points ({100 * low:+.1f} to {100 * high:+.1f})"


def verdict(pairs: Mapping[str, Pair], generation: np.ndarray) -> dict[str, Any]:
    """Judges an update by the scored windows of each group. `generation` is that of each of the old subjects'.

    It is `worse` if any interval lies below zero, else `better` if a group's lies above, and otherwise `same`.
    """
    changes = {
        group: change(pairs[group]) for group in _GROUPS if group in pairs and len(pairs[group][0].label)
    }
    old = pairs["old_subjects"]
    generations, classes = _by_value(old, generation), _by_value(old, np.array(old[0].classes)[old[0].label])
    titled = {_GROUPS[group]: measured for group, measured in changes.items()}
    titled_parts = {f"generation {number}": measured for number, measured in generations.items()}
    titled_parts |= {f"other people's {name}": measured for name, measured in classes.items()}
    losses = {
        title: measured for title, measured in (titled | titled_parts).items() if measured["interval"][1] < 0
    }
    gain_on = next((group for group, measured in changes.items() if measured["interval"][0] > 0), None)
    result = "worse" if losses else "better" if gain_on else "same"
    where = f" on {next(iter(losses))}" if losses else f" on {_GROUPS[gain_on]}" if gain_on else ""
    figures = [f"{in_points(measured)} on {title}" for title, measured in (titled | losses).items()]
    unmeasured = "" if "old_subjects" in changes else " Other people were not measured."
    return {
        "result": result,
        "gain_on": gain_on,
        "text": f"{result}{where}. Accuracy changed by {'; '.join(figures) or 'an unknown amount'}.{unmeasured}",
        "changes": changes,
        "generations": generations,
        "classes": classes,
    }


def describe_choices(choices: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Says what each model of an update has kept, and why it has not kept more."""
    lines = []
    for folder, choice in choices.items():
        network = (
            f"{choice['blend']:.0%} of the trained change" if choice["blend"] else "its parent's network"
        )
        shots = f", and adds shots at a strength of {choice['strength']:g}" if choice["strength"] else ""
        kept = f"keeps {network}{shots}" if choice["blend"] or shots else "answers as its parent did"
        swapped = [f"The labels {' and '.join(choice['swaps'])} look swapped."] if choice["swaps"] else []
        place = "" if folder == "." else f" in {folder}"
        lines.append(" ".join([f"The model{place} {kept}.", *choice["refused"].values(), *swapped]))
    return lines
