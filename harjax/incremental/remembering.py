"""Gives a continued network its exemplars: the shots, earlier people's windows, and any whose labels are guessed."""

import dataclasses

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.drawing import balanced_rows, random_rows
from harjax.data.samples import Sample
from harjax.incremental.inheritance import NewData
from harjax.incremental.propagation import propagate
from harjax.incremental.update_recipe import Recipe
from harjax.inference.trained_model import Model
from harjax.models.exemplars import MOST_EXEMPLARS, Exemplars, keys_of
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint

# A new person's window is fitted closely. Replayed ones only hold the answers for everybody else in place.
_SHOWN_RIDGE, _REPLAY_RIDGE = 0.1, 1.0
_REPLAY_A_CLASS = 30
# Within one wearing the tilt of the device says much more than it does between wearings.
_TILT_WEIGHT_WITHIN_A_PERSON = 0.2


def with_exemplars(
    child: Checkpoint, parent: Checkpoint, recipe: Recipe, new: NewData, rows: np.ndarray
) -> Checkpoint:
    """Returns a trained child with exemplars, after it has learned from `rows`.

    Those of the parent are fitted again from their raw windows, since training has moved the embedding.
    """
    if not recipe.exemplars:
        return child
    random = np.random.default_rng(recipe.config.seed)
    replay = parent.windows("replay")
    most = min(_REPLAY_A_CLASS, MOST_EXEMPLARS // 4 // len(child.schema.classes))
    replay = replay[balanced_rows(replay.label, replay.subject, most, random)]
    room = MOST_EXEMPLARS - len(replay)
    shots = Sample.of(new.windows, random_rows(rows, room if recipe.adds_exemplars else 0, random))
    shown = parent.windows("shown") + shots
    shown = shown[np.arange(len(shown))[-room:]]
    if not len(shown):
        return child
    if recipe.unlabelled:
        others = _other_windows(new, rows, room - len(shown), random)
        shown = _guessed(child, _fit(child, shown, replay, recipe.exemplars), shots, others) + shown
    arrays = checkpoints.flatten("exemplars", _fit(child, shown, replay, recipe.exemplars))
    if recipe.config.replay_windows:  # Otherwise the user wants no raw window kept.
        arrays |= shown.to_arrays("shown")
    return dataclasses.replace(child, arrays=child.arrays | arrays)


def _fit(child: Checkpoint, shown: Sample, replay: Sample, strength: float) -> Exemplars:
    windows, ridge = shown + replay, np.repeat([_SHOWN_RIDGE, _REPLAY_RIDGE], [len(shown), len(replay)])
    keys = _keys(child, windows)
    return Exemplars.fit(keys, windows.label, ridge, len(child.schema.classes), strength)


def _other_windows(new: NewData, rows: np.ndarray, most: int, random: np.random.Generator) -> Sample:
    """Returns up to `most` other windows of the people in `rows`, with their labels blanked."""

    def theirs(windows: Windows) -> np.ndarray:
        return np.flatnonzero(np.isin(windows.subject, new.windows.subject[rows]))

    others = Sample.of(new.windows, random_rows(np.setdiff1d(theirs(new.windows), rows), most, random))
    if new.unlabelled is not None:
        others += Sample.of(new.unlabelled, random_rows(theirs(new.unlabelled), most, random))
    others = others[random_rows(np.arange(len(others)), most, random)]
    return dataclasses.replace(others, label=np.full_like(others.label, -1))


def _guessed(child: Checkpoint, exemplars: Exemplars, shots: Sample, others: Sample) -> Sample:
    """Labels each person's other windows, starting from the model's answers and that person's shots."""
    if not len(others):
        return others
    windows = shots + others
    length = windows.length if np.any(windows.length < child.schema.window) else None
    taught = dataclasses.replace(child, arrays=child.arrays | checkpoints.flatten("exemplars", exemplars))
    beliefs, known = Model(taught).probabilities(windows.signal, length), windows.label >= 0
    beliefs[known] = np.eye(beliefs.shape[1])[windows.label[known]]
    keys = _keys(child, windows, _TILT_WEIGHT_WITHIN_A_PERSON)
    for name in np.unique(others.subject):
        own = windows.subject == name
        beliefs[own] = propagate(keys[own], beliefs[own], known[own])
    return dataclasses.replace(others, label=beliefs[len(shots) :].argmax(axis=1).astype(np.int32))


def _keys(child: Checkpoint, windows: Sample, *tilt_weight: float) -> np.ndarray:
    length = windows.length if np.any(windows.length < child.schema.window) else None
    embedding = Model(child).embed(windows.signal, length)
    return np.asarray(keys_of(embedding, windows.signal, length, child.schema, *tilt_weight))
