"""The page of `harjax inspect`: what a study holds, and a plot of each class's signal."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from datasets_builders.options import ReadOptions, given
from datasets_builders.recordings.inspection import Inspection
from datasets_builders.signals.bouts import Bout
from harjax.results import figures, report

_EXAMPLES = 3
_SECONDS = 8
_MOST_CLASSES = 40
_UNITS = {"gyro": "rad/s", "mag": "µT"}


def render(inspection: Inspection, source: str, options: ReadOptions) -> bytes:
    """Returns one HTML file that opens offline."""
    classes = inspection.schema.classes
    sensors = [name.removesuffix("_x") for name in inspection.schema.channels[::3]]
    plots = {
        name: _plot(examples, sensors)
        for label, name in enumerate(classes[:_MOST_CLASSES])
        if (examples := _examples([bout for bout in inspection.bouts if bout.label == label]))
    }
    page = report.templates().get_template("inspection.html")
    html = page.render(
        result=inspection.summary() | {"simulated": False},
        source=Path(source).absolute().name,
        minutes=inspection.minutes(),
        plots=plots,
        unplotted=len(classes[_MOST_CLASSES:]),
        settings=given(options),
    )
    return html.encode(errors="replace")


def _examples(bouts: Sequence[Bout]) -> list[Bout]:
    """Returns the longest bouts of a few people and positions, spread over all that there are."""
    by_length = sorted(bouts, key=lambda bout: len(bout.signal))
    longest = {(bout.position or "", bout.subject): bout for bout in by_length}
    ordered = [longest[key] for key in sorted(longest)]
    return [ordered[at] for at in np.linspace(0, len(ordered) - 1, min(_EXAMPLES, len(ordered)), dtype=int)]


def _plot(bouts: Sequence[Bout], sensors: Sequence[str]) -> bytes:
    with figures.figure(10, 0.7 + 1.3 * len(sensors)) as drawing:
        grid = drawing.subplots(len(sensors), len(bouts), sharex="col", sharey="row", squeeze=False)
        for column, bout in zip(grid.T, bouts, strict=True):
            length = min(len(bout.signal), round(_SECONDS * bout.rate_hz))
            signal = bout.signal[(len(bout.signal) - length) // 2 :][:length]
            for axes, values in zip(column, np.split(signal, len(sensors), axis=1), strict=True):
                axes.plot(np.arange(length) / bout.rate_hz, values, linewidth=0.9, label=list("xyz"))
            column[0].set_title(", ".join(filter(None, (bout.subject, bout.position)))[:40], fontsize=10)
            column[-1].set_xlabel("seconds")
        for axes, sensor in zip(grid[:, 0], sensors, strict=True):
            position, _, plain = sensor.rpartition(".")
            axes.set_ylabel(f"{position[:16]}\n{plain} ({_UNITS.get(plain, 'm/s²')})".strip())
        drawing.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper")
        return figures.render(drawing, "png")
