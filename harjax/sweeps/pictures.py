"""The heat maps of a grid, and the plot of a search."""

from typing import Any

from harjax.results.measures import TITLES
from harjax.sweeps.request import Request
from harjax.sweeps.space import Range


def heat_maps(ranking: list[dict[str, Any]], request: Request) -> list[dict[str, Any]]:
    """Returns a map for each model, over layers and units, or else the first two settings that the model uses.

    A model that uses only one gets a single row. Each cell has the best-ranked entry with its values, and the depth
    of its shade, on one scale for all the models.
    """
    key, grid = f"validation_{request.measure}", request.grid
    scores = [entry[key] for entry in ranking if entry["done"]]
    if request.budget or len(request.space) < 2 or not (scores and request.compared):
        return []
    low, span = min(scores), max(scores) - min(scores) or 1
    axes = sorted(request.compared, key=lambda name: (name != "layers", name != "units"))
    maps = []
    for model in grid.get("model", [None]):
        entries = [entry for entry in ranking if entry["settings"].get("model") == model]
        unused = [name for name in axes if all(entry["settings"][name] is None for entry in entries)]
        if used := [name for name in axes if name not in ("model", *unused)]:
            down, across = ["", *used[:2]][-2:]
            cells = {
                (entry["settings"].get(down), entry["settings"][across]): (
                    entry,
                    0.12 + 0.88 * (entry[key] - low) / span if entry["done"] else 0,
                )
                for entry in reversed(entries)
            }
            rows = {
                row: [cells.get((row, column), ({}, 0)) for column in grid[across]]
                for row in grid.get(down, [None])
            }
            maps.append({"model": model, "down": down, "across": across, "rows": rows, "more": used[2:]})
    return maps


def search_plot(ranking: list[dict[str, Any]], request: Request) -> bytes | None:
    """Plots the validation score over each setting that a search draws."""
    key = f"validation_{request.measure}"
    finished = [(entry["settings"], entry[key]) for entry in ranking if entry["done"]]
    if not (request.budget and finished):
        return None
    from harjax.results import figures  # Matplotlib takes a second to import.

    scales = {
        name: ("log" if axis.log else "linear") if isinstance(axis, Range) else "choices"
        for name, axis in request.space.items()
    }
    pruned = [(entry["settings"], score) for entry in ranking if (score := entry.get(f"best_{key}"))]
    return figures.search(scales, finished, pruned, f"validation {TITLES[request.measure]}")
