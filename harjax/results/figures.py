"""Plots, as SVG for reports or as files."""

import contextlib
import io
import warnings
from collections.abc import Iterator

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from harjax.results.outputs import Histories

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#f0e442")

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
    drawing.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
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
