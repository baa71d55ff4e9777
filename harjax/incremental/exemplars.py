"""Gives a continued network its exemplars: the shots, earlier people's windows, and any whose labels are guessed."""

import dataclasses

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.drawing import balanced_rows, in_turns, random_rows
from harjax.data.origins import PERSON
from harjax.data.record import Finding
from harjax.data.samples import Sample
from harjax.data.splits import Split
from harjax.incremental.update_settings import UpdateSettings
from harjax.inference.trained_model import Model
from harjax.models.adapters import Adapters
from harjax.models.exemplars import MOST_EXEMPLARS, Exemplars, keys_of
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint
from harjax.training import labeller

_REPLAY_A_CLASS = 30


def with_exemplars(
    child: Checkpoint, parent: Checkpoint, update: UpdateSettings, windows: Windows, split: Split
) -> Checkpoint:
    """Returns a trained child with exemplars, after it has learned from the split.

    Those of the parent are fitted again from their raw windows, since training has moved the embedding.
    """
    if not update.exemplars:
        return child
    replay, earlier = parent.windows("replay"), parent.windows("shown")
    random = np.random.default_rng(update.config.seed)
    most = min(_REPLAY_A_CLASS, MOST_EXEMPLARS // 4 // len(child.schema.classes))
    replay = replay[balanced_rows(replay.label, replay.subject, most, random)]
    room = MOST_EXEMPLARS - len(replay)
    rows = random_rows(split.train, room if update.adds_exemplars else 0, random)
    had_a_label = parent.record.findings(earlier.origin) == Finding.LEAKING
    guesses, shots = earlier[~had_a_label], earlier[had_a_label] + Sample.of(windows, rows)
    if not len(shown := _shared_out(guesses + shots, room)):
        return child
    if update.unlabelled and len(others := random_rows(split.unlabelled, room, random)):
        model = Model(_fitted(child, shown, replay, update.exemplars))
        labels = labeller.guess(model, windows, others, rows, by_likeness=True)
        shown = _shared_out(
            guesses + dataclasses.replace(Sample.of(windows, others), label=labels) + shots, room
        )
    child = _calibrated(_fitted(child, shown, replay, update.exemplars, update.adapters))
    if not update.config.replay_windows:  # The user wants no raw window kept.
        return child
    return child.with_arrays(shown.to_arrays("shown"))


def _shared_out(windows: Sample, room: int) -> Sample:
    """Keeps the newest `room` windows, with an equal share for every person."""
    newest_first = np.arange(len(windows))[::-1]
    return windows[np.sort(newest_first[in_turns(windows.subject[newest_first])[:room]])]


def _fitted(
    child: Checkpoint, shown: Sample, replay: Sample, strength: float, adapters: float = 0.0
) -> Checkpoint:
    windows, classes = shown + replay, len(child.schema.classes)
    length = windows.length_if_padded
    keys = np.asarray(
        keys_of(Model(child).embed(windows.signal, length), windows.signal, length, child.schema)
    )
    arrays = checkpoints.flatten(
        "exemplars", Exemplars.fit(keys, windows.label, len(shown), classes, strength)
    )
    if adapters:
        fitted = Adapters.fit(keys, windows.label, shown.origin[:, PERSON], shown.subject, classes, adapters)
        arrays |= checkpoints.flatten("adapters", fitted)
    return child.with_arrays(arrays)


def _calibrated(child: Checkpoint) -> Checkpoint:
    """Exemplars make a model surer, so it is calibrated again on the validation windows that it keeps."""
    if not (child.decoder and len(reference := child.windows("reference"))):
        return child
    probabilities = Model(child).probabilities(reference.signal, reference.length_if_padded)
    return child.calibrated_on(probabilities, reference.label)
