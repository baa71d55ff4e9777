"""What a report shows of a model's errors. Every list is cut short, so the page is small whatever the data's size."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from datasets_builders.signals.channels import by_position
from harjax.data.drawing import rank_within
from harjax.data.rows import take
from harjax.results import measures, mislabelling, wearing
from harjax.results.metrics import Predictions
from harjax.results.stretches import Stretches

_MOST_ROWS, _MOST_DRAWN = 10, 12
_DRAWN_A_PERSON = 3
_MOST_POINTS = 256
_BINS = 10


class Bin(NamedTuple):
    """The windows whose confidence lies in one tenth: its mean, and how many are right."""

    confidence: float
    accuracy: float
    windows: int


def analyse(by_part: Mapping[str, Predictions], windows: Windows | None) -> dict[str, Any] | None:
    """Returns what `templates/errors.html` takes. Calibration is of the first part, and the rest of all."""
    if not (parts := {part: own for part, own in by_part.items() if len(own.label)}):
        return None
    predictions = Predictions.joined(list(parts.values()))
    stretches = Stretches(
        predictions.subject, predictions.label, predictions.place, list(predictions.classes)
    )
    worn = wearing.inspect(windows, _MOST_ROWS) if windows is not None else wearing.Wearing([], [])
    excused = np.isin(predictions.subject[stretches.first], [person.subject for person in worn.people])
    mislabelled = mislabelling.suspects(predictions, stretches, excused, _MOST_ROWS)
    doubted = {suspect.where[:3] for suspect in mislabelled}
    bins = calibration(next(iter(parts.values())))
    return {
        "parts": list(parts),
        "turned_people": worn.people[:_MOST_ROWS],
        "mislabelled": mislabelled,
        "turned": {each.where[:3]: each for each in worn.stretches},
        "doubted": doubted,
        "people": _worst_people(predictions),
        "stretches": _worst_stretches(predictions, stretches),
        "mistakes": _surest_mistakes(predictions, stretches, windows),
        "bins": bins,
        "calibration_error": calibration_error(bins),
    }


def calibration(predictions: Predictions) -> list[Bin]:
    """Returns the bins that have windows."""
    confidence, right = predictions.probabilities.max(axis=1), predictions.predicted == predictions.label
    index = np.clip(np.ceil(_BINS * confidence) - 1, 0, _BINS - 1)
    return [
        Bin(float(confidence[own].mean(dtype=np.float64)), float(right[own].mean()), int(own.sum()))
        for own in (index == each for each in np.unique(index))
    ]


def calibration_error(bins: list[Bin]) -> float:
    """Returns the mean gap between confidence and accuracy, over the windows."""
    gaps = [abs(own.confidence - own.accuracy) for own in bins]
    return float(np.average(gaps, weights=[own.windows for own in bins]))


def _commonest_mistake(predictions: Predictions) -> dict[str, Any]:
    confusion = measures.confusion_of(predictions.label, predictions.predicted, len(predictions.classes))
    wrong = confusion - np.diag(np.diag(confusion))
    true, given = np.unravel_index(wrong.argmax(), wrong.shape)
    return {
        "windows": int(confusion.sum()),
        "wrong": int(wrong.sum()),
        "label": predictions.classes[true],
        "taken_for": predictions.classes[given],
        "times": int(wrong.max()),
    }


def _worst_people(predictions: Predictions) -> list[dict[str, Any]]:
    accuracies = {name: measures.accuracy(tally) for name, tally in predictions.by_subject().items()}
    worst = sorted((name for name in accuracies if accuracies[name] < 1), key=lambda name: accuracies[name])
    return [
        {"subject": name, **_commonest_mistake(predictions.of(predictions.subject == name))}
        for name in worst[:_MOST_ROWS]
    ]


def _worst_stretches(predictions: Predictions, stretches: Stretches) -> list[dict[str, Any]]:
    """By their count of mistakes, or one wrong window alone would head the list."""
    wrong = np.bincount(stretches.index, predictions.predicted != predictions.label)
    return [
        {"where": stretches.where(own), **_commonest_mistake(predictions.of(stretches.index == own))}
        for own in np.argsort(-wrong, kind="stable")[:_MOST_ROWS]
        if wrong[own]
    ]


def _surest_mistakes(
    predictions: Predictions, stretches: Stretches, windows: Windows | None
) -> list[dict[str, Any]]:
    """Takes one of a stretch and a few of a person, since neighbours would all show the same."""
    confidence, predicted = predictions.probabilities.max(axis=1), predictions.predicted
    wrong = np.flatnonzero(predicted != predictions.label)
    wrong = wrong[np.argsort(-confidence[wrong], kind="stable")]
    wrong = wrong[rank_within(stretches.index[wrong]) == 0]
    turn = rank_within(stretches.person[stretches.index[wrong]]) // _DRAWN_A_PERSON
    drawn = wrong[np.sort(np.argsort(turn, kind="stable")[:_MOST_DRAWN])]
    return [
        {
            "name": place["file"] or place["recording"],
            "start_s": place["start_s"],
            "subject": predictions.subject[own],
            "label": predictions.classes[predictions.label[own]],
            "taken_for": predictions.classes[predicted[own]],
            "confidence": confidence[own],
            "sketch": _sketch(windows, place["row"]) if windows is not None and place["row"] >= 0 else None,
        }
        for own, place in zip(drawn, predictions.place[drawn], strict=True)
    ]


def _sketch(windows: Windows, row: int) -> dict[str, Any]:
    """Returns three channels of a window, those of acceleration if it has any, as lines in a square of 100."""
    signal, names = take(windows.signal, np.array([row]))[0], windows.schema.channels
    signal = signal if windows.length is None else signal[: windows.length[row]]
    devices = [own for own in by_position(names).values() if signal[:, list(own.values())].any()]
    plain = devices[0] if devices else {name: index for index, name in enumerate(names)}
    channels = ([plain[name] for name in plain if name.startswith("acc_")] or list(plain.values()))[:3]
    steps = np.linspace(0, len(signal) - 1, min(len(signal), _MOST_POINTS)).round().astype(int)
    values = signal[steps][:, channels]
    # Zero is in view, so that gravity shows, and stillness is not blown up into movement.
    low, high = min(values.min(), 0), max(values.max(), 0)
    across, down = 100 * steps / max(1, len(signal) - 1), 100 * (high - values) / (high - low or 1)
    return {
        "low": low,
        "high": high,
        "zero": 100 * high / (high - low or 1),
        "lines": {
            names[channel]: " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, line, strict=True))
            for channel, line in zip(channels, down.T, strict=True)
        },
    }
