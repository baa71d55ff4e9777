"""`harjax compare`."""

import dataclasses
import json
import logging
from typing import Any, Literal

import harjax
from datasets_builders.options import setting
from datasets_builders.reading.names import counted
from harjax.cli.summaries import columns
from harjax.config import settings

log = logging.getLogger(__name__)

_CHANGES_SHOWN = 5


@dataclasses.dataclass(frozen=True)
class Comparison:
    runs: tuple[str, ...] = setting(
        (),
        "A workdir, which needs no flag before it. The rest are held against the first.",
        repeated=True,
        bare=True,
    )
    part: Literal["test", "validation"] = setting("test", "Whose predictions to compare.")
    json: bool = setting(False, "Print one JSON object, with every class and person.")


EXAMPLE = "runs/a runs/b"
FLAGS = (Comparison,)


def run(comparison: Comparison) -> None:
    found = harjax.compare(comparison.runs, part=comparison.part)
    for warning in found["warnings"]:
        log.warning("%s", warning)
    if comparison.json:
        print(json.dumps(found, indent=2))
        return
    from harjax.results.measures import TITLES

    runs, people = found["runs"], len(found["subjects"])
    print(f"On {found['windows']:,} shared {found['part']} windows of {counted(people, 'subject')}:")
    rows = [["", *(own["workdir"] for own in runs)]]
    rows += [[title, *(f"{own[name]:.2%}" for own in runs)] for name, title in TITLES.items()]
    if any(own["caveats"] for own in runs):
        rows.append(["caveats", *(", ".join(own["caveats"]) for own in runs)])
    rows += [
        [name, *("" if value is None else settings.as_text(value) for value in values)]
        for name, values in found["settings"].items()
    ]
    print(columns([["", *row] for row in rows]))
    for own in runs[1:]:
        gain = own["gain"]
        print(
            f"{own['workdir']} against {runs[0]['workdir']}, in points, with {found['confidence']:.0%} intervals:"
        )
        rows = [[title, _difference(**gain[name])] for name, title in TITLES.items()]
        rows += _changes("classes", "F1", gain["classes"]) + _changes(
            "subjects", "accuracy", gain["subjects"]
        )
        print(columns([["", *row] for row in rows]))


def _difference(difference: float, interval: list[float] | None) -> str:
    if interval is None:
        return f"{100 * difference:+.2f}, on one subject, who gives no interval"
    low, high = interval
    verdict = "ahead" if low > 0 else "behind" if high < 0 else "cannot be told apart"
    return f"{100 * difference:+.2f} ({100 * low:+.2f} to {100 * high:+.2f}), {verdict}"


def _changes(what: str, measure: str, changes: dict[str, float]) -> list[list[Any]]:
    sides = {
        "gained": [name for name in reversed(changes) if changes[name] > 0],
        "lost": [name for name in changes if changes[name] < 0],
    }
    rows = []
    for verb, names in sides.items():
        shown = ", ".join(f"{name} {100 * changes[name]:+.1f}" for name in names[:_CHANGES_SHOWN])
        rest = f" and {len(names) - _CHANGES_SHOWN} more" if len(names) > _CHANGES_SHOWN else ""
        rows += [[f"{what} that {verb} {measure}", shown + rest]] if names else []
    return rows
