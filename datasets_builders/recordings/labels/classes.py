"""A study's classes: those that the user drops or renames, and those that are left without a window."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from datasets_builders.errors import InputError, unknown
from datasets_builders.options import ReadOptions
from datasets_builders.reading.names import NO_NAME, clean_name, listing, name_key, natural_order
from datasets_builders.reading.notes import Notes
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout, cut_bouts
from datasets_builders.signals.windowing import least_samples, moving_average, window_starts
from datasets_builders.storage.columns import Batch

# The share of a study's samples that may lie in stretches shorter than a window without a warning.
_TOLERATED_LOSS = 0.25
# With --keep_unlabelled, what has no activity is read as this class, whose windows then lose their label.
UNLABELLED = "unlabelled"


class Renaming:
    """`--rename_classes` and `--drop_classes`. A class can be dropped by its old name or its new one."""

    def __init__(self, options: ReadOptions) -> None:
        self._new_names: dict[str, str] = {}
        for pair in options.rename_classes or ():
            old, _, new = map(clean_name, pair.partition("="))
            if not (old and new):
                raise InputError(f"--rename_classes takes pairs such as 1=walking, not {pair!r}.")
            if self._new_names.setdefault(name_key(old), new) != new:
                raise InputError(f"--rename_classes gives {old} two names. Keep one.")
        self._dropped = {name_key(clean_name(name)) for name in options.drop_classes or ()}
        self._seen: dict[str, str] = {}
        self._taken_for_empty: set[str] = set()
        self._keeps_unlabelled = options.keep_unlabelled

    def of_a_cell(self, name: str) -> str:
        """As calling it, but a word such as `null` means no activity unless it is renamed."""
        if (key := name_key(name)) not in NO_NAME or key in self._new_names:
            return self(name)
        self._taken_for_empty.add(key)
        return ""

    def __call__(self, name: str) -> str:
        """Returns the name that a class of the files goes by."""
        key = name_key(name)
        self._seen[key] = name
        return name if key in self._dropped else self._new_names.get(key, name)

    def drops(self, name: str) -> bool:
        """Tells whether a class is left out, by the name that it goes by."""
        return name_key(name) in self._dropped

    def check(self, notes: Notes) -> None:
        """Refuses a name that no file had, and says what was done."""
        known = sorted(self._seen.values(), key=natural_order)
        droppable = {*self._seen, *map(name_key, self._new_names.values()), *NO_NAME}
        for flag, strange in (
            ("rename", self._new_names.keys() - self._seen),
            ("drop", self._dropped - droppable),
        ):
            if strange:
                raise unknown(f"class in --{flag}_classes", min(strange), known)
        if "null" in self._taken_for_empty - self._dropped and not self._keeps_unlabelled:
            notes.warn(
                "The activity null was taken for an empty cell, and left out. If it is a class, "
                "pass --rename_classes=null=other; if not, --drop_classes=null."
            )
        if self._new_names:
            pairs = (f"{self._seen[key]} to {new}" for key, new in self._new_names.items())
            notes.say(f"Classes renamed: {listing(pairs, 40)}.")


def cut_study(
    schema: Schema, bouts: Sequence[Bout], options: ReadOptions, notes: Notes
) -> tuple[Schema, Iterator[Batch]]:
    """Returns the schema of the classes that have windows, and the windows. Names the subjects and classes."""
    schema, bouts = with_windows(schema, bouts, notes)
    notes.say(f"Subjects found: {listing(bout.subject for bout in bouts)}.")
    batches = cut_bouts(bouts, schema, notes)
    if options.keep_unlabelled:
        schema, batches = _without_the_unlabelled_class(schema, batches)
    notes.say(f"Classes found: {listing(schema.classes, 60) or 'none'}.")
    return schema, batches


def labelled_classes(schema: Schema) -> tuple[tuple[str, ...], np.ndarray]:
    """Returns the classes but for the unlabelled one, and each old label's new one, or -1."""
    classes = tuple(name for name in schema.classes if name_key(name) not in (UNLABELLED, "unlabeled"))
    return classes, np.array([classes.index(name) if name in classes else -1 for name in schema.classes])


def _without_the_unlabelled_class(schema: Schema, batches: Iterator[Batch]) -> tuple[Schema, Iterator[Batch]]:
    classes, labels = labelled_classes(schema)
    relabelled = (dataclasses.replace(batch, label=labels[batch.label]) for batch in batches)
    return dataclasses.replace(schema, classes=classes), relabelled


def with_windows(schema: Schema, bouts: Sequence[Bout], notes: Notes) -> tuple[Schema, list[Bout]]:
    """Leaves out the classes in which no window fits, and warns if short stretches cost much."""
    kept = sorted({bout.label for bout in bouts if count_windows(bout, schema)})
    lengths = np.array([len(bout.signal) for bout in bouts])
    lost = [name for label, name in enumerate(schema.classes) if label not in kept]
    share = lengths[lengths < least_samples(schema)].sum() / max(1, lengths.sum())
    if lost or share > _TOLERATED_LOSS:
        fitting = max(2, min(_median_lengths(lengths, np.array([bout.label for bout in bouts])), default=2))
        gone = (
            f" No window is left of {listing(lost)}, so {'it is' if len(lost) == 1 else 'they are'} left out."
        )
        way = (
            f"--window={fitting} fits most of every class."
            if fitting < schema.window
            else "Try --windowing=sliding."
        )
        notes.warn(
            f"{share:.0%} of the samples lie in stretches shorter than a window of {schema.window} "
            f"({schema.window / schema.rate_hz:.3g} s).{gone if lost and kept else ''} {way}"
        )
    if schema.windowing == "whole" and np.mean(lengths > schema.window) > _TOLERATED_LOSS:
        notes.warn(
            f"{np.mean(lengths > schema.window):.0%} of the clips are longer than a window of {schema.window}, and "
            f"only their middles are kept. --window={lengths.max()} keeps all, and --windowing=sliding cuts them up."
        )
    if not (lost and kept):
        return schema, list(bouts)
    return dataclasses.replace(schema, classes=tuple(schema.classes[label] for label in kept)), [
        dataclasses.replace(bout, label=kept.index(bout.label)) for bout in bouts if bout.label in kept
    ]


def count_windows(bout: Bout, schema: Schema) -> int:
    """Counts the windows of a bout that has the schema's rate."""
    if len(bout.signal) < least_samples(schema):
        return 0
    if schema.windowing == "whole":
        return 1
    signal = moving_average(bout.signal, schema.smoothing) if schema.windowing == "peak" else bout.signal
    return len(window_starts(signal, schema))


def _median_lengths(lengths: np.ndarray, labels: np.ndarray) -> Iterator[int]:
    """Yields for each class the length that the stretches of half its samples reach."""
    for label in np.unique(labels):
        own = np.sort(lengths[labels == label])
        yield int(own[np.searchsorted(np.cumsum(own), own.sum() / 2)])
