"""Scores timelines against the labels of continuous recordings. Time without a label counts for nothing."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from datasets_builders.signals.grouping import runs

# A piece finds a bout if their shared time is more than this share of their joint time. No two can then both find it.
_LEAST_OVERLAP = 0.5


class Tally(NamedTuple):
    """Counts that add up over recordings. Time is in samples.

    A *bout* is a run of one true label, and a *piece* a run of one answer within labelled time. `parts` counts
    the pieces once in every bout that they reach into.
    """

    labelled: int
    right: int
    bouts: int
    pieces: int
    parts: int
    found: int
    edge_error: int


def tally_of(truth: np.ndarray, answer: np.ndarray) -> Tally:
    """Compares a class for each sample with the true one. Either is -1 where there is none."""
    answer = np.where(truth < 0, -1, answer)
    bouts, pieces = _spans(truth), _spans(answer)
    parts = np.array([run.start for run in runs(truth, answer) if answer[run.start] >= 0], np.int64)
    hits = parts[truth[parts] == answer[parts]]
    # For each part with the right answer, the edges of its bout and of its piece.
    bout, piece = (spans[np.searchsorted(spans[:, 0], hits, "right") - 1] for spans in (bouts, pieces))
    edge_error = abs(bout - piece).sum(axis=1)
    shared = np.minimum(bout, piece)[:, 1] - hits
    found = shared > _LEAST_OVERLAP * (shared + edge_error)
    return Tally(
        labelled=int(np.sum(truth >= 0)),
        right=int(shared.sum()),
        bouts=len(bouts),
        pieces=len(pieces),
        parts=len(parts),
        found=int(found.sum()),
        edge_error=int(edge_error[found].sum()),
    )


def score(tallies: Iterable[Tally], rate_hz: float) -> dict[str, float | None]:
    """Returns the measures of several recordings together, as result.json holds them."""
    total = Tally(*map(sum, zip(*tallies, strict=True)))
    return {
        "accuracy": total.right / total.labelled,
        "bout_f1": 2 * total.found / (total.bouts + total.pieces),
        "edge_error_s": total.edge_error / (2 * total.found) / rate_hz if total.found else None,
        "pieces_per_bout": total.parts / total.bouts,
        "bouts": total.bouts,
        "seconds": total.labelled / rate_hz,
    }


def _spans(label: np.ndarray) -> np.ndarray:
    """Returns the first sample of each labelled run, and that after its last."""
    return np.array(
        [(run.start, run.stop) for run in runs(label) if label[run.start] >= 0], np.int64
    ).reshape(-1, 2)
