"""Plots, as SVG for reports or as files."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from harjax.config import settings
from harjax.results.outputs import Histories

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#f0e442")

_PANELS_A_ROW = 3
_STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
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
    """Plots loss and accuracy: training dashed and validation solid, a colour a column."""
    with figure(10, 3.4) as drawing:
        measures = [
            m
            for m in ("loss", "accuracy")
            if any(f"train_{m}" in rows[0] for rows in histories.values() if rows)
        ]
        for axes, measure in zip(drawing.subplots(1, len(measures), squeeze=False)[0], measures, strict=True):
            for index, (name, history) in enumerate(histories.items()):
                for part, dashes in (("train", "--"), ("validation", "-")):
                    points = [
                        (r["epoch"], r[key]) for r in history if r.get(key := f"{part}_{measure}") is not None
                    ]
                    if points:
                        label = f"{name}, {part}" if len(histories) > 1 else part
                        colour = COLOURS[index % len(COLOURS)]
                        axes.plot(
                            *zip(*points, strict=True),
                            dashes,
                            marker=".",
                            markersize=4,
                            color=colour,
                            label=label,
                        )
            axes.set(xlabel=unit, ylabel=measure)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        drawing.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
        return render(drawing)


# A setting's values, and its score.
Scored = Sequence[tuple[Mapping[str, Any], float]]


def search(scales: Mapping[str, str], finished: Scored, pruned: Scored, title: str) -> bytes:
    """Plots a score over each setting, on its scale: linear, log or choices. The best comes first."""
    columns, rows = min(len(scales), _PANELS_A_ROW), -(-len(scales) // _PANELS_A_ROW)
    series: list[tuple[Scored, dict[str, Any]]] = [
        (pruned, {"label": "pruned, at its best epoch", "marker": "x", "color": "#999999", "s": 22}),
        (finished[1:], {"label": "finished", "color": COLOURS[0], "s": 26}),
        (finished[:1], {"label": "best", "marker": "*", "color": COLOURS[1], "s": 130}),
    ]
    with figure(10, 0.5 + 2.7 * rows) as drawing:
        panels = drawing.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, (name, scale) in zip(panels.flat, scales.items(), strict=False):
            values = sorted({point[name] for point, _ in (*finished, *pruned)} - {None})
            places = {value: index if scale == "choices" else value for index, value in enumerate(values)}
            for scored, style in series:
                if points := [
                    (places[point[name]], score) for point, score in scored if point[name] in places
                ]:
                    axes.scatter(*zip(*points, strict=True), **style)
            axes.set(xlabel=name, xscale="log" if scale == "log" else "linear", axisbelow=True)
            if scale == "choices":
                axes.set_xticks(range(len(values)), map(settings.as_text, values))
                axes.set_xlim(-0.5, len(values) - 0.5)
            elif scale == "log":
                axes.xaxis.set_major_locator(
                    LogLocator(subs=(1, 2, 5) if values and values[-1] < 100 * values[0] else (1,))
                )
                axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        for axes in panels.flat[len(scales) :]:
            axes.remove()
        drawing.supylabel(title, fontsize=10)
        drawing.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        return render(drawing)
