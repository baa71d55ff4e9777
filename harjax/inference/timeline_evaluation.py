"""Scores a checkpoint on continuous recordings, as `predict` would label them."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from datasets_builders import registry
from datasets_builders.schema import Windows
from datasets_builders.signals.grouping import runs
from datasets_builders.signals.takes import Take
from datasets_builders.signals.windowing import moving_average, window_starts
from harjax.config.prediction import EvaluateConfig, PredictConfig
from harjax.data.bouts import whole_recordings
from harjax.data.cohorts import members
from harjax.data.conversion import Conversion
from harjax.data.matching import conversion_for, matched_takes
from harjax.inference.segments import predict_windows, segments_of
from harjax.inference.trained_model import Model
from harjax.results import timeline_scores
from harjax.results.timeline_scores import Tally
from harjax.storage import pretrained
from harjax.storage.checkpoints import Checkpoint

_FORMS = {"as_predicted": PredictConfig(), "single_windows": PredictConfig(smooth_s=0)}


def may_be_continuous(config: EvaluateConfig, windows: Windows) -> bool:
    """Whether some recording holds several activities, so that it is worth reading the source again."""
    if len(members(config.dataset)) > 1 or not registry.find(config.dataset).continuous:
        return False
    recording = whole_recordings(windows)
    return len(np.unique(np.column_stack([recording, windows.label]), axis=0)) > recording.max() + 1


def score_timelines(
    checkpoint: Checkpoint, config: EvaluateConfig, met: Collection[str]
) -> dict[str, Any] | None:
    """Scores all subjects as `test`, and those who are not in `met` as `unseen`.

    Only recordings with several bouts are scored. If there are none, it returns None.
    """
    source, takes = matched_takes(config, checkpoint.schema, pretrained.synonyms(checkpoint.schema.classes))
    source = dataclasses.replace(source, stride=config.stride or source.stride)
    model = Model(checkpoint)
    convert = conversion_for(source, checkpoint.config, checkpoint.schema, quietly=True)
    takes = [take for take in takes if sum(take.label[run.start] >= 0 for run in runs(take.label)) > 1]
    tallies = [_tallies(model, take, convert) for take in takes]
    unseen = [tally for take, tally in zip(takes, tallies, strict=True) if take.subject not in met]

    def score(chosen: list[dict[str, Tally]]) -> dict[str, Any] | None:
        if not chosen:
            return None
        return {
            form: timeline_scores.score((tally[form] for tally in chosen), source.rate_hz) for form in _FORMS
        }

    return {"test": score(tallies), "unseen": score(unseen)} if takes else None


def _tallies(model: Model, take: Take, convert: Conversion) -> dict[str, Tally]:
    schema, signal = model.schema, moving_average(take.signal, model.schema.smoothing)
    labelled = {form: np.full(len(signal), -1) for form in _FORMS}
    if len(starts := window_starts(signal, convert.source)):
        probabilities = predict_windows(model, signal, starts, convert)
        for form, config in _FORMS.items():
            for start_s, end_s, activity, _ in segments_of(model.checkpoint, starts, probabilities, config):
                samples = slice(round(start_s * schema.rate_hz), round(end_s * schema.rate_hz))
                labelled[form][samples] = schema.classes.index(activity)
    return {form: timeline_scores.tally_of(take.label, answer) for form, answer in labelled.items()}
