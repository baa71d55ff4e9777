"""`harjax compare`."""

import dataclasses
import json
import logging
from collections.abc import Iterator
from typing import Any, Literal

import harjax
from datasets_builders.options import setting
from datasets_builders.reading.names import counted
from harjax.cli.summaries import columns
from harjax.config.settings import as_text

log = logging.getLogger(__name__)

_CHANGES_SHOWN = 5


@dataclasses.dataclass(frozen=True)
class Comparison:
    runs: tuple[str, ...] = setting(
        (),
        "A workdir, which needs no flag before it. The others are compared with the first.",
        repeated=True,
        bare=True,
    )
    part: Literal["test", "validation"] = setting("test", "Whose predictions to compare.")
    json: bool = setting(False, "Print one JSON object, with every class and person.")


EXAMPLE = "runs/a runs/b"
FLAGS = (Comparison,)


def run(flags: Comparison) -> None:
    comparison = harjax.compare(flags.runs, part=flags.part)
    for warning in comparison["warnings"]:
        log.warning("%s", warning)
    print(json.dumps(comparison, indent=2) if flags.json else "\n".join(_describe(**comparison)))


def _describe(
    runs: list[dict[str, Any]],
    windows: int,
    part: str,
    subjects: list[str],
    confidence: float,
    settings: dict[str, list[Any]],
    **_: Any,
) -> Iterator[str]:
    from harjax.results.measures import TITLES  # Imports NumPy, which `--help` does without.

    yield f"On {windows:,} shared {part} windows of {counted(len(subjects), 'subject')}:"
    table = {
        "": [run["workdir"] for run in runs],
        **{title: [f"{run[name]:.2%}" for run in runs] for name, title in TITLES.items()},
        "caveats": [", ".join(run["caveats"]) for run in runs],
        **{
            name: ["" if value is None else as_text(value) for value in row] for name, row in settings.items()
        },
    }
    yield columns([["", title, *cells] for title, cells in table.items() if any(cells)])
    for run in runs[1:]:
        yield f"{run['workdir']} against {runs[0]['workdir']}, in points, with {confidence:.0%} intervals:"
        rows = [["", title, _describe_difference(**run["gain"][name])] for name, title in TITLES.items()]
        for group, metric in (("classes", "F1"), ("subjects", "accuracy")):
            for verb, sign in (("gained", 1), ("lost", -1)):
                changes = [
                    f"{name} {100 * change:+.1f}"
                    for name, change in run["gain"][group].items()
                    if sign * change > 0
                ]
                rest = len(changes) - _CHANGES_SHOWN
                shown = ", ".join(changes[::-sign][:_CHANGES_SHOWN]) + (
                    f" and {rest} more" if rest > 0 else ""
                )
                if shown:
                    rows.append(["", f"{group} that {verb} {metric}", shown])
        yield columns(rows)


def _describe_difference(difference: float, interval: list[float] | None) -> str:
    if interval is None:
        return f"{100 * difference:+.2f}, with no interval, since there is only one subject"
    low, high = interval
    verdict = "ahead" if low > 0 else "behind" if high < 0 else "cannot be told apart"
    return f"{100 * difference:+.2f} ({100 * low:+.2f} to {100 * high:+.2f}), {verdict}"
