"""`harjax evaluate`: scores a checkpoint on any dataset that it can read."""

import dataclasses
import os
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.prediction import EvaluateConfig
from harjax.config.runtime import RuntimeSettings
from harjax.config.user_code import Named
from harjax.data.drawing import random_rows
from harjax.data.loading import named_for
from harjax.data.matching import matched
from harjax.data.missing_positions import missing_position_warnings
from harjax.data.profile import traits
from harjax.data.rows import take
from harjax.data.splits import in_natural_order
from harjax.errors import InputError
from harjax.hardware import hosts, machine
from harjax.inference.drift import drift_warnings
from harjax.inference.prediction import predictions_of
from harjax.inference.timeline_evaluation import may_be_continuous, score_timelines
from harjax.results import metrics, outputs, report, verdicts
from harjax.storage import opening, pretrained, workdir as workdirs
from harjax.storage.remote.paths import as_path

_DRIFT_WINDOWS = 2000


@hosts.alone()
def evaluate(
    checkpoint: opening.Source,
    config: EvaluateConfig,
    workdir: str | os.PathLike,
    *,
    data: Windows | None = None,
    model: Named | None = None,
) -> dict[str, Any]:
    """Scores a checkpoint on labelled windows, with channels and classes matched by name.

    `checkpoint` is a workdir or a `Model`. For a network of your own, `model` is its file or its class.

    Returns:
        The content of result.json. `test` scores everyone chosen. If the model has met some of them,
        `subjects.seen` and `subjects.validated_on` name them, and `unseen` scores the rest. `timeline` has both
        for recordings in which one activity follows another, as `predict` labels them. Windows of a class that
        the model does not know are not scored, and `left_out` counts them.

    Examples:
        >>> config = harjax.EvaluateConfig(dataset="uci_har", subjects=[2, 4])
        >>> result = harjax.evaluate("runs/a", config, "runs/check")
        >>> list(result["test"]["per_subject"])
        ['2', '4']
    """
    folder = as_path(workdir)
    config = named_for(config, data)
    machine.start(RuntimeSettings())
    trained = opening.find(checkpoint, model, for_workdir=folder).for_person(config.person)
    known = trained.schema.classes
    windows = matched(config, data, trained.config, trained.schema, synonyms=pretrained.synonyms(known))
    rows = np.flatnonzero(windows.label < len(known))
    untaught = ", ".join(windows.schema.classes[len(known) :])
    if not len(rows):
        raise InputError(
            f"The data has {untaught}, and the model knows {', '.join(known)}.\nMatch them with --rename_classes."
        )
    sample = take(windows.signal, random_rows(rows, _DRIFT_WINDOWS, np.random.default_rng(0)))
    warnings = missing_position_warnings(sample, trained.schema, trained.config)
    if windows.length is None:
        warnings += drift_warnings(traits(sample, trained.schema), trained.profile, trained.config)
    if untaught:
        warnings.append(
            f"Left out {len(windows) - len(rows):,} windows of classes that the model does not know: {untaught}. "
            f"It knows {', '.join(known)}. --rename_classes matches other names for those."
        )
    inputs = {"data": windows.fingerprint, "checkpoint": trained.identity}
    flags = {"checkpoint": checkpoint, "model": model, "data": data} | settings.given(config)
    with workdirs.claim(folder, "evaluate", config, inputs, flags=flags, simulated=windows.schema.simulated):
        predictions = predictions_of(trained, windows, rows)
        predictions = dataclasses.replace(
            predictions, classes=known, probabilities=predictions.probabilities[:, : len(known)]
        )
        test = metrics.score(predictions)
        assert test
        validated = test["met"].get("validated_on", [])
        seen = in_natural_order({name for names in test["met"].values() for name in names} - set(validated))
        timeline = None
        if data is None and may_be_continuous(config, windows):
            try:
                timeline = score_timelines(trained, config, seen + validated)
            except InputError as error:  # The windows were prepared earlier, and their score stands.
                warnings.append(f"The recordings are not scored as timelines: {error}")
        result = outputs.result_head("evaluate", trained.config.model, windows) | {
            "classes": list(known),
            "warnings": [*windows.warnings, *warnings, *metrics.collapse_warnings("scored", predictions)],
            "subjects": {"test": list(test["per_subject"]), "seen": seen, "validated_on": validated},
            "test": test,
            "unseen": metrics.score(predictions.of(~np.isin(predictions.subject, seen + validated))),
            "timeline": timeline,
            verdicts.LEFT_OUT: _left_out(windows, len(known)),
        }
        result = outputs.write_result(folder, result, test=predictions)
        report.write(folder, "run", result, config, None, windows, {"test": predictions})
    return result


def _left_out(windows: Windows, known: int) -> dict[str, Any] | None:
    """Counts the windows of classes that the model does not know, whose labels start at `known`."""
    counts = np.bincount(windows.label)[known:].tolist()
    classes = dict(zip(windows.schema.classes[known:], counts, strict=True))
    return {"windows": sum(counts), "of": len(windows), "classes": classes} if classes else None
