"""`harjax finetune`: continues a checkpoint with new people, and measures what it gained and forgot."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.buckets.paths import as_path
from harjax.config.finetuning import FinetuneConfig
from harjax.config.user_code import Named
from harjax.data.splits import in_natural_order
from harjax.hardware import hosts
from harjax.incremental import carry_over, shots, update
from harjax.incremental.inheritance import untouched_reference
from harjax.incremental.learning import Task, learn
from harjax.inference.prediction import predictions_of
from harjax.results import metrics, outputs, report
from harjax.results.metrics import Predictions
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.files import file_name

log = logging.getLogger(__name__)


@hosts.alone()
def finetune(
    checkpoint: str | os.PathLike,
    config: FinetuneConfig,
    workdir: str | os.PathLike,
    *,
    data: Windows | None = None,
    model: Named | None = None,
) -> dict[str, Any]:
    """Continues a checkpoint on labelled windows. It needs none of the old data, and is left unchanged.

    Args:
        checkpoint: The workdir of a run, a sweep or an earlier fine-tuning.
        config: The new data and how to learn from it.
        workdir: Where the new checkpoint and the results go.
        data: Windows to use in place of `config.dataset`.
        model: The file or class of the network, if it is your own.

    Returns:
        The content of result.json, with `before` and `after` for `new_subjects`, for their
        `other_recordings`, and for `old_subjects`.

    Examples:
        >>> config = harjax.FinetuneConfig(dataset="uci_har", subjects=[2, 4], shots=5)
        >>> scores = harjax.finetune("runs/a", config, "runs/more")["new_subjects"]
        >>> gain = scores["after"]["accuracy"] - scores["before"]["accuracy"]
    """
    folder = as_path(workdir)
    config, parent, recipe, new = update.prepare(checkpoint, config, folder, data, model)
    windows, reference = new.windows, untouched_reference(parent, new)
    head = update.result_head("finetune", parent, new, rehearsing=bool(recipe.config.replay_windows))
    used, scored = carry_over.within_recordings(windows, config)
    later = carry_over.across_recordings(windows, config)
    notes = _notes(windows, config, used, scored, later.scored)
    people = in_natural_order(windows.subject)
    owners = _owners(folder, people, config.per_subject)
    repeated = {
        place: names
        for place, names in _owners(folder / carry_over.FOLDER, people, config.per_subject).items()
        if len(_of(windows, later.scored, names))
    }
    tasks = [Task(place, _of(windows, used, names)) for place, names in owners.items()]
    tasks += [Task(place, _of(windows, later.used, names)) for place, names in repeated.items()]
    with update.claim(folder, "finetune", config, parent, windows) as tracker:
        children = learn(parent, recipe, new, tasks, head, folder / "features", tracker)
        learned, repeats = children[: len(owners)], children[len(owners) :]
        new_before, old_before = update.predict(parent, windows, scored, reference)
        after = [
            update.predict(child, windows, _of(windows, scored, names), reference)
            for child, names in zip(learned, owners.values(), strict=True)
        ]
        new_after, old_after = (Predictions.joined(part) for part in zip(*after, strict=True))
        warnings = head["warnings"] + metrics.collapse_warnings("new subjects'", new_after)
        if not len(scored):
            warnings.append(
                "No window is left to score the new subjects on. Lower --shots or raise --holdout."
            )
        result = head | {
            "notes": head["notes"] + notes,
            "warnings": warnings,
            "subjects": {
                "new": people,
                "old": in_natural_order(reference.subject),
                "seen": learned[0].seen if len(learned) == 1 else parent.seen,
            },
            "models": {
                name: place.relative_to(folder).as_posix()
                for place, names in owners.items()
                for name in names
            },
            "update_windows": len(used),
            "new_subjects": {"before": metrics.score(new_before), "after": metrics.score(new_after)},
            "other_recordings": _scores(parent, repeats, list(repeated.values()), windows, later.scored),
            "old_subjects": {
                "before": metrics.score(Predictions.joined([old_before] * len(learned))),
                "after": metrics.score(old_after),
            },
        }
        outputs.write_predictions(folder, new_after, result)
        outputs.write_result(folder, result)
        report.write(folder, "update", result, config, learned[0].histories if len(learned) == 1 else None)
    return result


def _owners(folder: Path, people: list[str], per_subject: bool) -> dict[Path, list[str]]:
    """Returns each model's folder, and whose windows it gets."""
    if per_subject:
        return {folder / "subjects" / file_name(name): [name] for name in people}
    return {folder: people}


def _of(windows: Windows, rows: np.ndarray, people: list[str]) -> np.ndarray:
    return rows[np.isin(windows.subject[rows], people)]


def _scores(
    parent: Checkpoint,
    children: list[Checkpoint],
    owners: list[list[str]],
    windows: Windows,
    rows: np.ndarray,
) -> dict[str, Any]:
    """Scores some rows before the update, and after it with each person's own model."""
    if not children:
        return {"before": None, "after": None}
    after = [
        predictions_of(child, windows, _of(windows, rows, people))
        for child, people in zip(children, owners, strict=True)
    ]
    before = predictions_of(parent, windows, rows)
    return {"before": metrics.score(before), "after": metrics.score(Predictions.joined(after))}


def _notes(
    windows: Windows, config: FinetuneConfig, used: np.ndarray, scored: np.ndarray, later: np.ndarray
) -> list[str]:
    asked = config.shots
    notes = [
        f"Learning from {len(used):,} windows and scoring {len(scored):,}; "
        f"{len(windows) - len(used) - len(scored):,} that overlap the former are left out."
    ]
    if short := sum(len(rows) < (asked or 0) for rows in shots.series(windows, by_position=False)):
        notes.append(
            f"{short} pairs of person and class have fewer than {asked} windows, and give all they have."
        )
    if len(later):
        notes.append(
            f"A second update, from each person's first recordings, is scored on {len(later):,} later windows."
        )
    elif not config.skip_other_recordings:
        notes.append(
            "Nobody has a second recording of an activity, so whether the gain lasts is not measured."
        )
    if config.unlabelled:
        notes.append("The scored windows are among those that were learned from without their labels.")
    for note in notes:
        log.info("%s", note)
    return notes
