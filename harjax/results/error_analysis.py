"""What a report shows of a model's errors. Every list is cut short, so the page is small whatever the data's size."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.drawing import rank_within
from harjax.data.rows import take
from harjax.results import suspects
from harjax.results.metrics import Predictions

_MAX_SUSPECTS, _MAX_ROWS, _MAX_SKETCHES, _MAX_POINTS = 5, 10, 12, 256


def analyse(by_part: Mapping[str, Predictions], windows: Windows | None) -> dict[str, Any] | None:
    """Returns what `templates/errors.html` takes. Calibration is of the first part, and the rest is of all parts."""
    if not (parts := {name: part for name, part in by_part.items() if len(part.label)}):
        return None
    predictions = Predictions.joined(list(parts.values()))
    # A recording with several labels counts once for each.
    recording = np.unique(predictions.place["recording"], return_inverse=True)[1]
    recording = recording * len(predictions.classes) + predictions.label
    turned = suspects.find_turned_devices(windows) if windows else []
    # A turned device explains its wearer's mistakes, so their labels are not judged.
    judged = ~np.isin(predictions.subject, [device.subject for device in turned])
    mislabelled = suspects.find_wrong_labels(predictions.of(judged), recording[judged])
    wrong = np.flatnonzero(predictions.predicted != predictions.label)
    surest = wrong[np.argsort(-predictions.confidence[wrong], kind="stable")]
    surest = surest[rank_within(recording[surest]) == 0]  # Neighbouring windows would all look the same.

    def describe_worst(group: np.ndarray) -> list[dict[str, Any]]:
        worst = Counter(group[wrong].tolist()).most_common(_MAX_ROWS)
        return [_describe(predictions.of(group == name)) for name, _ in worst]

    return {
        "parts": list(parts),
        "turned": turned[:_MAX_SUSPECTS],
        "mislabelled": [
            _describe(predictions.of(recording == number)) | {"swapped": mislabelled[number]}
            for number in list(mislabelled)[:_MAX_SUSPECTS]
        ],
        "people": describe_worst(predictions.subject),
        "recordings": describe_worst(recording),
        "mistakes": [
            _describe(predictions.of([row])) | _sketch(windows, predictions.place["row"][row])
            for row in surest[:_MAX_SKETCHES]
        ],
        **_calibration(next(iter(parts.values()))),
    }


def _describe(predictions: Predictions) -> dict[str, Any]:
    """Says where some windows are from, and what their commonest mistake is."""
    place, classes = predictions.place, predictions.classes
    mistakes = Counter(
        pair for pair in zip(predictions.label, predictions.predicted, strict=True) if pair[0] != pair[1]
    )
    (((label, predicted), times),) = mistakes.most_common(1)
    return {
        "subject": predictions.subject[0],
        "name": place[0]["file"] or place[0]["recording"],
        "from_s": place["start_s"].min(),
        "to_s": place["start_s"].max(),
        "windows": len(place),
        "wrong": mistakes.total(),
        "label": classes[label],
        "taken_for": classes[predicted],
        "times": times,
        "confidence": predictions.confidence.mean(),
    }


def _calibration(predictions: Predictions) -> dict[str, Any]:
    """Returns the mean confidence, accuracy and size of each of ten bins, and the expected calibration error."""
    _, index, size = np.unique(
        np.ceil(10 * predictions.confidence).clip(max=10), return_inverse=True, return_counts=True
    )
    confidence = np.bincount(index, predictions.confidence) / size
    accuracy = np.bincount(index, predictions.predicted == predictions.label) / size
    return {
        "bins": list(zip(confidence, accuracy, size, strict=True)),
        "calibration_error": np.average(abs(confidence - accuracy), weights=size),
    }


def _sketch(windows: Windows | None, row: int) -> dict[str, Any]:
    """Returns three channels of a window, preferably acceleration, as the points of SVG lines over 0 to 1."""
    if not windows or row < 0:
        return {}
    signal, names = take(windows.signal, np.array([row]))[0], windows.schema.channels
    signal = signal if windows.length is None else signal[: windows.length[row]]
    signal = signal[:: len(signal) // _MAX_POINTS + 1]
    # A position that the window lacks is all zeros.
    channels = sorted(np.flatnonzero(signal.any(axis=0)), key=lambda channel: "acc_" not in names[channel])[
        :3
    ]
    return {
        # Zero is in view, so that gravity shows and stillness is not magnified into movement.
        "low": signal[:, channels].min(initial=0),
        "high": signal[:, channels].max(initial=0),
        "lines": {
            names[channel]: " ".join(
                map("{:.3f},{:.3g}".format, np.linspace(0, 1, len(signal)), -signal[:, channel])
            )
            for channel in channels
        },
    }
