"""Divides windows into training, validation and test parts."""

import dataclasses
import functools
import logging
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from datasets_builders.errors import InputError, unknown
from datasets_builders.reading.names import listing, name_key
from datasets_builders.registry import ENTRIES
from datasets_builders.schema import Windows
from harjax.config.data import SplitSettings
from harjax.config.settings import convert
from harjax.data.fingerprints import fingerprints
from harjax.data.moments import at_other_moments, inseparable
from harjax.data.recording_split import hold_out

log = logging.getLogger(__name__)

PARTS = ("train", "validation", "test")
_DEFAULT_SIZE = 0.2
_FAMILIES = tuple(entry.name.partition("/")[0] for entry in ENTRIES)


@dataclasses.dataclass(frozen=True, eq=False)
class Split:
    """Row numbers of each part, ascending.

    `unlabelled` has the rows that training may use without their labels, as for pseudo-labels.
    They are in no other part.
    """

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray
    unlabelled: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, np.int64))

    def restricted(self, kept: np.ndarray) -> "Split":
        """Returns the split of the rows that a mask keeps."""
        return Split(*(rows[kept[rows]] for rows in vars(self).values()))

    def subjects(self, windows: Windows) -> dict[str, list[str]]:
        """Names the people in each part."""
        return {part: in_natural_order(windows.subject[getattr(self, part)]) for part in PARTS}


def labelled(windows: Windows, rows: np.ndarray) -> np.ndarray:
    """Returns those of the rows that have a label."""
    return rows[windows.label[rows] >= 0]


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Returns the distinct names with 2 before 10."""

    def key(name: str) -> tuple[list[str | int], str]:
        return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"(\d+)", name))], name

    return sorted(map(str, set(names)), key=key)


def split(windows: Windows, **settings: Any) -> Split:
    """Divides a dataset as `harjax.train` does: by subject, so that nobody is in two parts.

    Args:
        windows: The dataset.
        **settings: The flags that say who is held out, such as `test_subjects=[2, 4]`, `validation_size=0`,
            `split_seed=1`, `split="recording"`, or `folds="loso", fold=3`.

    Returns:
        The row numbers of each part, as the arrays `train`, `validation` and `test`. `unlabelled` has the rows without
        a label that can be learned from without leakage.

    Examples:
        >>> windows = harjax.load_dataset(harjax.Config(dataset="uci_har"))
        >>> rows = harjax.split(windows, test_subjects=[2, 4])
        >>> sorted(set(windows.subject[rows.test].tolist()))
        ['2', '4']
    """
    checked = {name: convert(SplitSettings, name, value) for name, value in settings.items()}
    return split_windows(windows, SplitSettings(**checked))


def split_windows(windows: Windows, settings: SplitSettings) -> Split:
    """Splits by subject, so that nobody is in two parts, unless the settings ask for another split.

    No split has windows of different positions that were recorded at the same moment in two parts.
    One that would have a copy of a held-out window of the user's own data in another part is refused.
    """
    if not np.any(windows.label >= 0):
        raise InputError("The data has no labelled windows. --objective=contrastive learns without labels.")
    parts = split_however_labelled(windows, settings)
    if len(np.unique(windows.label[parts.train])) < 2:
        raise InputError("The training windows hold fewer than two activities. Add data or hold out less.")
    return parts


def split_however_labelled(windows: Windows, settings: SplitSettings) -> Split:
    """As `split_windows`, but accepts data without labels, of which nothing is held out by default."""
    if not np.any(windows.label >= 0):
        windows = dataclasses.replace(windows, label=np.zeros_like(windows.label))
        if settings.test_size is None and not (settings.test_subjects or np.any(windows.split == "test")):
            settings = dataclasses.replace(settings, test_size=0)
        if settings.validation_size is None and not settings.validation_subjects:
            settings = dataclasses.replace(settings, validation_size=0)
    parts = _labelled_parts(windows, settings)
    unlabelled = _apart_from_the_held_out(windows, parts, settings)
    # Nobody can delete a copy from a public dataset, so there it is only marked in the score.
    if settings.split != "window" and (windows.file is not None or not windows.source.startswith(_FAMILIES)):
        _refuse_copies(windows, parts, unlabelled)
    if not settings.labelled_subjects:
        return dataclasses.replace(parts, unlabelled=unlabelled)
    people = parts.subjects(windows)["train"]
    for name in _without(settings.labelled_subjects, people):
        raise unknown("training subject in --labelled_subjects", name, people)
    used = np.isin(windows.subject[parts.train], settings.labelled_subjects)
    return Split(parts.train[used], parts.validation, parts.test, np.union1d(unlabelled, parts.train[~used]))


def _refuse_copies(windows: Windows, parts: Split, unlabelled: np.ndarray) -> None:
    hashes, used = fingerprints(windows), np.r_[parts.train, unlabelled]
    for held in (parts.validation, parts.test):
        if shared := max(np.intersect1d(hashes[used], hashes[held]), key=abs, default=0):
            raise InputError(
                f"The same samples occur more than once, in {listing(windows.recording[hashes == shared])}, and "
                "would be on both sides of the split.\nRemove the copy from the data."
            )
        used = np.r_[used, held]


def _apart_from_the_held_out(windows: Windows, parts: Split, settings: SplitSettings) -> np.ndarray:
    """Returns the unlabelled rows, less those of any held-out person, recording or position."""
    rows, held = np.flatnonzero(windows.label < 0), np.union1d(parts.validation, parts.test)
    if not len(rows):
        return rows
    if settings.split == "subject":
        _, validation, test = _by_subject(windows, settings)
        test += _test_subjects(windows, settings) if settings.fold_pool == "train" else []
        apart = ~np.isin(windows.subject[rows], test + validation * (not settings.refit))
    else:
        apart = ~np.isin(windows.recording[rows], windows.recording[held])
    if settings.test_positions and windows.position is not None:
        tested = set(map(name_key, settings.test_positions))
        apart &= np.array([name_key(position) not in tested for position in windows.position[rows]])
    # A challenge's test windows have no labels, and are a test set all the same.
    return at_other_moments(windows, held, rows[apart & (windows.split[rows] != "test")])


def _labelled_parts(windows: Windows, settings: SplitSettings) -> Split:
    _refuse_conflicts(settings)
    if settings.split == "window":
        parts = _by_window(windows, settings)
    elif settings.split == "recording":
        parts = _by_recording(windows, settings)
    else:
        people = _by_subject(windows, settings)
        parts = Split(*(labelled(windows, np.flatnonzero(np.isin(windows.subject, part))) for part in people))
    if settings.test_positions:
        parts = _holding_out_positions(parts, windows, settings.test_positions)
    if settings.refit:
        parts = Split(np.union1d(parts.train, parts.validation), parts.validation[:0], parts.test)
    return parts


def count_folds(windows: Windows, settings: SplitSettings) -> int:
    """Returns how many folds `--folds` makes of this dataset."""
    people = len(_fold_pool(windows, settings))
    if settings.folds == "loso":
        return people
    if (folds := str(settings.folds)) not in map(str, range(2, people + 1)):
        raise InputError(f"--folds takes `loso` or 2 to {people}, the subjects here, not {folds}.")
    return int(folds)


def _refuse_conflicts(settings: SplitSettings) -> None:
    if settings.split != "subject" and (
        settings.test_subjects or settings.validation_subjects or settings.folds
    ):
        raise InputError(
            f"--split={settings.split} ignores subjects. Leave it out to name subjects or use --folds."
        )
    for part in PARTS[1:]:
        if getattr(settings, f"{part}_subjects") and getattr(settings, f"{part}_size") is not None:
            raise InputError(f"Give --{part}_subjects or --{part}_size, not both.")
    if both := set(settings.test_subjects) & set(settings.validation_subjects):
        raise InputError(f"Subject {min(both)} is in --test_subjects and --validation_subjects. Choose one.")
    if (settings.folds is None) != (settings.fold is None):
        raise InputError("--folds and --fold go together. `harjax sweep --folds=...` runs every fold.")
    if settings.folds is None and settings.fold_pool != "all":
        raise InputError("--fold_pool needs --folds.")
    if settings.folds and settings.validation_subjects:
        raise InputError("Each fold draws its own validation subjects. Use --validation_size with --folds.")
    if settings.folds and settings.fold_pool == "all" and (settings.test_subjects or settings.test_size):
        raise InputError("Folds test on everyone in turn. Add --fold_pool=train to keep test subjects out.")


def _count(part: str, size: float | None, total: int) -> int:
    size = _DEFAULT_SIZE if size is None else size
    if 0 < size < 1:
        return max(1, round(size * total))
    if size != int(size):
        raise InputError(f"--{part}_size takes a fraction below 1 or a whole number, not {size}.")
    return int(size)


def _holding_out_positions(parts: Split, windows: Windows, wanted: Sequence[str]) -> Split:
    """Keeps only the wanted positions in the test part, and only the others in training and validation."""
    if windows.position is None:
        raise InputError(
            "--test_positions needs windows that have one position each, and these name none.\n"
            "If the positions are channels, pass --positions_as=windows."
        )
    known = {name_key(name): name for name in in_natural_order(windows.position)}
    for name in wanted:
        if name_key(name) not in known:
            raise unknown("position", name, known.values())
    held = np.isin(windows.position, [known[name_key(name)] for name in wanted])
    kept = Split(
        parts.train[~held[parts.train]],
        parts.validation[~held[parts.validation]],
        parts.test[held[parts.test]],
    )
    if not len(kept.train):
        raise InputError("--test_positions leaves no position to train on. Name fewer.")
    if not len(kept.test):
        raise InputError(
            f"No test window is from {', '.join(wanted)}. Hold out subjects who have that position."
        )
    return kept


def _by_window(windows: Windows, settings: SplitSettings) -> Split:
    rows = np.flatnonzero(windows.label >= 0)
    tested = _count("test", settings.test_size, len(rows))
    validated = _count("validation", settings.validation_size, len(rows) - tested)
    if tested + validated >= len(rows):
        raise InputError(f"Cannot hold out {tested + validated} of {len(rows)} windows. Lower the sizes.")
    group = inseparable(windows, rows)
    sizes = np.bincount(group)
    order = np.random.default_rng(settings.split_seed).permutation(len(sizes))
    windows_before = np.append(0, np.cumsum(sizes[order]))
    test_end = np.searchsorted(windows_before, tested)
    validation_end = np.searchsorted(windows_before, windows_before[test_end] + validated)
    if validation_end >= len(sizes):
        raise InputError(
            f"Positions recorded at once stay together, which leaves {len(sizes)} groups of windows: too few.\n"
            "Use --split=recording, or keep one position with --positions."
        )
    if len(sizes) < len(rows):
        log.info(
            "Positions recorded at once stay together, so %s groups of windows are split.", f"{len(sizes):,}"
        )
    parts = np.split(order, [test_end, validation_end])
    test, validation, train = (rows[np.isin(group, part)] for part in parts)
    return Split(train, validation, test)


def _by_recording(windows: Windows, settings: SplitSettings) -> Split:
    rest = np.flatnonzero(windows.label >= 0)
    held_out = []
    for number, part in enumerate(("test", "validation")):
        size = getattr(settings, f"{part}_size")
        rng = np.random.default_rng([settings.split_seed, number])
        rows, rest = hold_out(windows, rest, functools.partial(_count, part, size), _share(size), rng)
        held_out.append(rows)
    test, validation = held_out
    if len(lost := np.setdiff1d(windows.label[windows.label >= 0], windows.label[rest])):
        raise InputError(
            f"{windows.schema.classes[lost[0]]} is too short to train on and to hold out a part of.\n"
            "Record more of it, lower --window or --stride, or pass --validation_size=0."
        )
    return Split(rest, validation, test)


def _share(size: float | None) -> float:
    """Returns the fraction to hold out of a class's only recording. A size that is a count gives the default."""
    return size if size is not None and size < 1 else _DEFAULT_SIZE


def _people(windows: Windows, official: str | None = None) -> list[str]:
    chosen = windows.label >= 0
    return in_natural_order(windows.subject[chosen & (windows.split == official) if official else chosen])


def _without(people: Sequence[str], others: Sequence[str]) -> list[str]:
    excluded = set(others)
    return [name for name in people if name not in excluded]


def _shuffled(people: Sequence[str], *seed: int) -> list[str]:
    return [people[index] for index in np.random.default_rng(seed).permutation(len(people))]


def _by_cohort(windows: Windows, people: Sequence[str]) -> list[list[str]]:
    """Groups a pool's people by dataset, so that the split is stratified. Other data is one group."""
    groups: dict[str, list[str]] = {}
    for name in people:
        groups.setdefault("" if windows.dataset is None else name.partition(":")[0], []).append(name)
    return list(groups.values())


def _official(windows: Windows, part: str, people: Sequence[str]) -> list[str]:
    chosen = set(people)
    return [name for name in _people(windows, part) if name in chosen]


def _test_subjects(windows: Windows, settings: SplitSettings) -> list[str]:
    if settings.test_subjects:
        return list(settings.test_subjects)
    return [
        name
        for people in _by_cohort(windows, _people(windows))
        for name in _tested(windows, people, settings)
    ]


def _tested(windows: Windows, people: Sequence[str], settings: SplitSettings) -> list[str]:
    pool = _without(people, settings.validation_subjects)
    if settings.test_size is None:
        if official := _official(windows, "test", people):
            if both := set(official) & set(settings.validation_subjects):
                raise InputError(f"Subject {min(both)} is in the official test set. Validate on another.")
            return official
        # A challenge hides its test labels, so its validation subjects have to serve for both parts.
        if spare := _official(windows, "validation", pool):
            pool = spare
    return _shuffled(pool, settings.split_seed)[: _count("test", settings.test_size, len(pool))]


def _validated(windows: Windows, people: Sequence[str], settings: SplitSettings) -> list[str]:
    by_default = settings.fold is None and settings.validation_size is None
    if by_default and (official := _official(windows, "validation", people)):
        return official
    count = _count("validation", settings.validation_size, len(people))
    return _shuffled(people, settings.split_seed, 1 + (settings.fold or 0))[:count]


def _fold_pool(windows: Windows, settings: SplitSettings) -> list[str]:
    return _without(
        _people(windows), _test_subjects(windows, settings) if settings.fold_pool == "train" else []
    )


def _by_subject(windows: Windows, settings: SplitSettings) -> tuple[list[str], list[str], list[str]]:
    people = _people(windows)
    for name in _without(settings.test_subjects + settings.validation_subjects, people):
        raise unknown("subject", name, people)
    if settings.fold is None:
        test = _test_subjects(windows, settings)
    else:
        people, folds = _fold_pool(windows, settings), count_folds(windows, settings)
        if settings.fold >= folds:
            raise InputError(f"--fold must be from 0 to {folds - 1}, not {settings.fold}.")
        shuffled = [
            name for group in _by_cohort(windows, people) for name in _shuffled(group, settings.split_seed)
        ]
        test = (people if settings.folds == "loso" else shuffled)[settings.fold :: folds]
    rest = _without(people, test)
    validation = list(settings.validation_subjects) or [
        name for group in _by_cohort(windows, rest) for name in _validated(windows, group, settings)
    ]
    train = _without(rest, validation)
    if not train:
        raise InputError(
            f"Too few subjects: of {len(people)}, none is left to train on after holding out test and "
            "validation subjects.\nAdd people, lower --test_size or --validation_size (0 is allowed), "
            "or use --split=recording, which does not measure new people."
        )
    # Naming all of a dataset's people is the way to test on a dataset that was not trained on.
    named = (*settings.test_subjects, *settings.validation_subjects, *(test if settings.folds else ()))
    for group in _by_cohort(windows, _without(people, named)):
        if set(group).isdisjoint(train):
            raise InputError(
                f"Too few subjects: none of {group[0].partition(':')[0]} is left to train on, as each dataset gives "
                "its share of those held out.\nName them with --test_subjects and --validation_subjects."
            )
    return train, validation, test
