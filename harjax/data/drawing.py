"""Draws some rows of a dataset."""

import numpy as np


def balanced_rows(
    label: np.ndarray, subject: np.ndarray, a_class: int, random: np.random.Generator
) -> np.ndarray:
    """Picks up to `a_class` windows of each class, taking from each subject in turn."""
    chosen = [np.zeros(0, np.int64)]
    for value in np.unique(label):
        rows = random.permutation(np.flatnonzero(label == value))
        chosen.append(rows[in_turns(subject[rows])[:a_class]])
    return np.sort(np.concatenate(chosen))


def random_rows(rows: np.ndarray, most: int, random: np.random.Generator) -> np.ndarray:
    """Picks up to `most` of the rows, in their order."""
    return np.sort(random.permutation(rows)[:most])


def groups_by_class(group: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Numbers the distinct pairs of a group, such as a subject, and a class."""
    return np.unique(np.char.add(group.astype(str), np.char.mod("/%d", label)), return_inverse=True)[1]


def rank_within(group: np.ndarray) -> np.ndarray:
    """Counts, for each row, the earlier rows of its group."""
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def in_turns(group: np.ndarray) -> np.ndarray:
    """Orders rows so that every group's first comes before any group's second."""
    return np.argsort(rank_within(group), kind="stable")
