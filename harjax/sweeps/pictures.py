"""The heat map of a grid, and the plot of a search."""

from typing import Any

from harjax.results.measures import TITLES
from harjax.sweeps.grid import REPEATS, Grid
from harjax.sweeps.request import Request
from harjax.sweeps.space import Range


def heat_map(ranking: list[dict[str, Any]], grid: Grid, measure: str = "accuracy") -> dict[str, Any] | None:
    axes = sorted(
        (name for name in grid if name not in REPEATS), key=lambda name: (name != "layers", name != "units")
    )
    scored = [entry for entry in ranking if entry[f"validation_{measure}"] is not None]
    if len(axes) < 2 or not scored:
        return None
    down, across = axes[:2]
    cells = {
        (e["settings"][down], e["settings"][across]): e[f"validation_{measure}"] for e in reversed(scored)
    }
    low, high = min(cells.values()), max(cells.values())

    pruned = {(e["settings"][down], e["settings"][across]) for e in ranking if "pruned_after_epoch" in e}

    def cell(*key: Any) -> tuple[float | None, float, bool]:
        """Returns the score, the depth of its shade, and whether pruning left the cell empty."""
        if key not in cells:
            return None, 0, key in pruned
        return cells[key], 0.12 + 0.88 * (cells[key] - low) / (high - low or 1), False

    rows = [(value, [cell(value, other) for other in grid[across]]) for value in grid[down]]
    return {"down": down, "across": across, "columns": grid[across], "rows": rows}


def search_plot(ranking: list[dict[str, Any]], request: Request) -> bytes | None:
    if not (request.budget and any(entry["done"] for entry in ranking)):
        return None
    from harjax.results import figures  # Matplotlib takes a second to import.

    scales = {
        name: ("log" if axis.log else "linear") if isinstance(axis, Range) else "choices"
        for name, axis in request.space.items()
    }
    merit = f"validation_{request.measure}"
    finished = [(e["settings"], e[merit]) for e in ranking if e["done"]]
    pruned = [(e["settings"], score) for e in ranking if (score := e.get(f"best_{merit}"))]
    return figures.search(scales, finished, pruned, f"validation {TITLES[request.measure]}")
