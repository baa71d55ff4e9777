"""The picture of a timeline: the activities above the signal that they were read from."""

from collections.abc import Sequence

import numpy as np

from datasets_builders.recordings.stretches import Recording
from datasets_builders.signals.channels import position_and_name
from harjax.inference.timeline import Timeline
from harjax.results.figures import COLOURS, figure, render

_MOST_POINTS = 3000
_FAINTEST = 0.2


def plot(timeline: Timeline, recording: Recording, title: str) -> bytes:
    """Returns a PNG with a lane for each activity, paler where confidence is low, over the first position's signal."""
    seconds = timeline.seconds_by_activity()
    unit, scale = (
        ("h", 3600) if timeline.duration_s > 7200 else ("min", 60) if timeline.duration_s > 600 else ("s", 1)
    )
    with figure(11, 3 + 0.28 * len(seconds)) as drawing:
        lanes, signal = drawing.subplots(2, sharex=True, height_ratios=[0.3 + 0.28 * len(seconds), 2])
        for lane, name in enumerate(seconds):
            segments = [segment for segment in timeline.segments if segment.activity == name]
            spans = [
                (segment.start_s / scale, (segment.end_s - segment.start_s) / scale) for segment in segments
            ]
            opacity = [min(1, max(_FAINTEST, segment.confidence)) for segment in segments]
            lanes.broken_barh(
                spans, (lane - 0.38, 0.76), color=COLOURS[lane % len(COLOURS)], alpha=opacity, linewidth=0
            )
        labels = [f"{name}, {total / scale:.3g} {unit}" for name, total in seconds.items()]
        lanes.set(yticks=range(len(seconds)), yticklabels=labels, ylim=(len(seconds) - 0.4, -0.6))
        lanes.set_title(
            title + (" (model trained on simulated data)" if timeline.simulated else ""), loc="left"
        )
        lanes.grid(False)
        axes = [name for name in recording.channels if position_and_name(name)[1].startswith("acc_")][:3]
        time_s, values = _outline(
            recording, [recording.channels.index(name) for name in axes], timeline.duration_s
        )
        for name, line, colour in zip(axes, values.T, ("#222222", "#7b5ea7", "#9aa5b1"), strict=False):
            signal.plot(time_s / scale, line, linewidth=0.5, color=colour, label=name)
        signal.set(xlabel=f"time, {unit}", ylabel="m/s²", xlim=(0, timeline.duration_s / scale))
        signal.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return render(drawing, "png")


def _outline(
    recording: Recording, channels: Sequence[int], duration_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Thins the signal to each bin's least and greatest value, with NaN to break the line at gaps."""
    size = max(1, int(duration_s * recording.rate_hz / _MOST_POINTS))
    times, values = [], []
    for stretch in recording.stretches:
        firsts, signal = np.arange(0, len(stretch.signal), size), stretch.signal[:, channels]
        extremes = np.stack(
            [np.minimum.reduceat(signal, firsts), np.maximum.reduceat(signal, firsts)], axis=1
        )
        times += [stretch.start_s + np.repeat(firsts, 2) / recording.rate_hz, np.full(1, np.nan)]
        values += [extremes.reshape(-1, len(channels)), np.full((1, len(channels)), np.nan)]
    return np.concatenate(times), np.concatenate(values)
