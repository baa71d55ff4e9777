"""A study's positions that were recorded at once, brought onto one clock and laid side by side."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import MAX_GAP_S
from datasets_builders.reading.names import listing
from datasets_builders.reading.notes import Notes
from datasets_builders.signals.bouts import Bout
from datasets_builders.signals.grouping import grouped
from datasets_builders.signals.positions import Arrangement

# Devices never start or stop together. One that is absent for less than this is late, and not missing.
_LATE_S = MAX_GAP_S


def on_session_clocks(bouts: Sequence[Bout]) -> list[Bout]:
    """Takes bouts with the times of their files, and counts those from the start of each session.

    Where a session's clock starts again, the first take of an activity at one position goes with the first at
    the others, and so on, and the takes are laid end to end.
    """
    times: dict[Bout, float] = {}
    for session in grouped(bouts, lambda bout: bout.session):
        elapsed_s = 0.0
        for take in _takes(session) if _starts_again(session) else [session]:
            first_s = min(map(_start_s, take))
            times |= {bout: elapsed_s + _start_s(bout) - first_s for bout in take}
            elapsed_s += max(map(_end_s, take)) - first_s
    return [dataclasses.replace(bout, time_s=times[bout]) for bout in bouts]


def side_by_side(bouts: Sequence[Bout], arrangement: Arrangement, notes: Notes) -> list[Bout]:
    """Joins the positions of each session and activity, to the nearest sample. They are cut where one stops."""
    joined: list[Bout] = []
    samples: collections.Counter[frozenset[str]] = collections.Counter()
    for group in grouped(bouts, lambda bout: (bout.session, bout.label)):
        earliest = min(group, key=_start_s)
        for time_s, signals in _pieces(group):
            length = len(next(iter(signals.values())))
            if len(signals) < len(arrangement.sensors) and length < _LATE_S * group[0].rate_hz:
                notes.count(
                    "Samples dropped because another position started later or stopped sooner", length
                )
                continue
            samples[frozenset(signals)] += length
            in_file_s = earliest.file_s + time_s - _start_s(earliest)
            shared = dataclasses.replace(
                earliest, recording=earliest.subject, time_s=time_s, file_s=in_file_s
            )
            joined += arrangement.bouts(shared, signals)
    positions = listing(arrangement.sensors, 40)
    if all(len(present) == 1 for present in samples):
        raise InputError(
            f"The positions {positions} never show one activity at the same time, so they cannot be one window.\n"
            "Files that go together need one clock, and paths that differ only in {position}. "
            "Or keep one position with --positions."
        )
    notes.say(f"The positions {positions} are channels of one window, lined up by the times in their files.")
    for position in arrangement.sensors:
        if absent := sum(count for present, count in samples.items() if position not in present):
            notes.warn(
                f"The position {position} is missing for {absent / bouts[0].rate_hz:,.1f} s, "
                f"{absent / samples.total():.1%} of the time, and its channels are zero there. "
                "If it was worn, check its file and its clock."
            )
    return joined


def _pieces(bouts: Sequence[Bout]) -> Iterator[tuple[float, dict[str, np.ndarray]]]:
    """Yields each stretch in which the same positions run: when it starts, and the signal of each."""
    origin_s, rate_hz = min(map(_start_s, bouts)), bouts[0].rate_hz
    firsts = np.array([round((_start_s(bout) - origin_s) * rate_hz) for bout in bouts])
    ends = firsts + [len(bout.signal) for bout in bouts]
    for first, end in itertools.pairwise(np.union1d(firsts, ends)):
        signals = {
            str(bouts[index].position): bouts[index].signal[first - firsts[index] : end - firsts[index]]
            for index in np.flatnonzero((firsts <= first) & (end <= ends)).tolist()
        }
        if signals:
            yield origin_s + first / rate_hz, signals


def _starts_again(session: Sequence[Bout]) -> bool:
    return any(
        _overlaps(earlier, later)
        for own in grouped(session, lambda bout: bout.position)
        for earlier, later in itertools.pairwise(sorted(own, key=_start_s))
    )


def _takes(session: Sequence[Bout]) -> list[list[Bout]]:
    take: dict[Bout, int] = {}
    for own in grouped(session, lambda bout: (bout.position, bout.label)):
        take[own[0]] = 0
        for earlier, later in itertools.pairwise(own):
            take[later] = take[earlier] + _overlaps(earlier, later)
    return grouped(session, lambda bout: (bout.label, take[bout]))


def _overlaps(earlier: Bout, later: Bout) -> bool:
    """Whether a bout starts before the end of the one before it, by more than resampling can explain."""
    return bool(_start_s(later) < _end_s(earlier) - 2 / earlier.rate_hz)


def _start_s(bout: Bout) -> float:
    return bout.time_s or 0.0


def _end_s(bout: Bout) -> float:
    return _start_s(bout) + len(bout.signal) / bout.rate_hz
