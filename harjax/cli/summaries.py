"""The lines that a command prints when it is done."""

from collections.abc import Sequence
from typing import Any

from harjax.storage.remote.paths import as_path


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Lines up the cells of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def caveats(result: dict[str, Any], score: dict[str, Any] | None = None) -> str:
    """Returns the caveats of a result or of one of its scores, such as ` (leaking)`, to print after the figures."""
    from harjax.results import verdicts  # Imports NumPy, which `--help` does without.

    return verdicts.in_brackets(result, score)


def score_line(title: str, score: dict[str, Any], result: dict[str, Any]) -> str:
    """Returns one score, with its caveats."""
    figures = f"accuracy {score['accuracy']:.2%}, macro F1 {score['macro_f1']:.2%}"
    return f"{title}: {figures}, {score['windows']:,} windows{caveats(result, score)}"


def _print_timeline(title: str, part: str, result: dict[str, Any]) -> None:
    score = result["timeline"][part]["as_predicted"]
    edges = "" if score["edge_error_s"] is None else f", edges off by {score['edge_error_s']:.2f} s"
    print(
        f"{title}: {score['accuracy']:.2%} of the time right, bout F1 {score['bout_f1']:.2%}{edges}, "
        f"{score['pieces_per_bout']:.2f} pieces a bout, {score['bouts']:,} bouts{caveats(result, result[part])}"
    )


def print_scores(result: dict[str, Any], workdir: str) -> None:
    """Prints a run's scores and where its report is."""
    for name, column in result.get("columns", {}).items():
        if column["test"]:
            print(score_line(f"Test, column {name}", column["test"], result))
    if learned := result.get("objective"):
        print(
            f"Learned from {learned['windows']:,} windows without labels. In the last epoch, "
            f"{learned['accuracy']:.0%} found their partner in the batch.\n"
            f"Next: harjax train --init={workdir} on labelled data."
        )
    for part in ("validation", "test"):
        if before := result.get("parent", {}).get(part):
            print(score_line(f"{part.capitalize()}, parent", before, result))
        if result.get(part):
            print(score_line(part.capitalize(), result[part], result))
    if "parent" in result and not result["best_epoch"]:
        print("Training did not gain on the validation windows, so the model keeps the weights of --init.")
    if timeline := result.get("timeline"):
        if timeline["unseen"] not in (None, timeline["test"]):
            _print_timeline("Timeline, unseen subjects only", "unseen", result)
        _print_timeline("Timeline", "test", result)
    print(f"Report: {as_path(workdir) / 'report.html'}")
