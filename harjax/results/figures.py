"""Plots, as SVG for reports or as files."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, PercentFormatter

from harjax.config import settings
from harjax.results.outputs import Histories

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#f0e442")

_PANELS_A_ROW = 3
_STYLE = {
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4,
    "svg.hashsalt": "harjax",
    "text.parse_math": False,  # A class may well be called $5 or $x$.
}


@contextlib.contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    """Yields a figure in the house style, leaving the user's pyplot state alone. Render it inside."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield Figure(figsize=(width, height), layout="constrained")


def render(drawing: Figure, kind: str = "svg") -> bytes:
    """Returns the bytes of a file of that kind."""
    buffer = io.BytesIO()
    metadata = {"Date": None} if kind == "svg" else {"Software": "harjax"}
    drawing.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    return buffer.getvalue()


def curves(histories: Histories, unit: str = "epoch") -> bytes:
    """Plots loss and accuracy. Training is dashed and validation solid, and an ensemble's columns differ in colour."""
    has_loss = any("train_loss" in row for history in histories.values() for row in history)
    metrics = ["loss", "accuracy"] if has_loss else ["accuracy"]
    with figure(10, 3.4) as drawing:
        for metric, axes in drawing.subplot_mosaic([metrics]).items():  # type: ignore[list-item]
            for index, (name, history) in enumerate(histories.items()):
                for part, style in (("train", ".--"), ("validation", ".-")):
                    key, label = f"{part}_{metric}", f"{name}, {part}" if len(histories) > 1 else part
                    if points := {row["epoch"]: row[key] for row in history if row.get(key) is not None}:
                        axes.plot(list(points), list(points.values()), f"C{index}{style}", label=label)
            axes.set(xlabel=unit, ylabel=metric)
            axes.locator_params("x", integer=True, min_n_ticks=1)
        drawing.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
        return render(drawing)


# A setting's values, and its score.
Scored = Sequence[tuple[Mapping[str, Any], float]]


def search(scales: Mapping[str, str], finished: Scored, pruned: Scored, title: str) -> bytes:
    """Plots a score over each setting, on its scale: linear, log or choices. The best comes first."""
    columns, rows = min(len(scales), _PANELS_A_ROW), math.ceil(len(scales) / _PANELS_A_ROW)
    series = [
        (pruned, "pruned, at its best epoch", "xC6", 5),
        (finished[1:], "finished", "oC0", 5),
        (finished[:1], "best", "*C1", 12),
    ]
    with figure(10, 0.5 + 2.7 * rows) as drawing:
        axes = None
        for panel, (name, scale) in enumerate(scales.items(), 1):
            axes = drawing.add_subplot(rows, columns, panel, sharey=axes, xlabel=name)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            values = sorted({point[name] for point, _ in (*finished, *pruned)} - {None})
            places = {value: index if scale == "choices" else value for index, value in enumerate(values)}
            for scored, label, style, size in series:
                if points := [(places[point[name]], y) for point, y in scored if point[name] in places]:
                    axes.plot(*zip(*points, strict=True), style, markersize=size, label=label)
            if scale == "choices":
                axes.set_xticks(range(len(values)), map(settings.as_text, values))
                axes.margins(x=0.2)
            elif scale == "log":
                axes.set_xscale("log")
                # Matplotlib's own labels are in TeX, which the style switches off.
                axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
                axes.xaxis.set_major_locator(
                    LogLocator(subs=(1, 2, 5) if values and values[-1] < 100 * values[0] else (1,))
                )
        drawing.supylabel(title, fontsize=10)
        drawing.legend(*drawing.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        return render(drawing)
