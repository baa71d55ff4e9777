"""Warnings about a study that reads without fault and is probably not what its owner meant."""

from collections.abc import Mapping, Sequence

import numpy as np

from datasets_builders.options import ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.exported_files import Export
from datasets_builders.recordings.paths.suggestion import suggest
from datasets_builders.recordings.raw import Part
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.recordings.vocabulary import is_activity, is_device, is_gait, is_position, words_in
from datasets_builders.signals.grouping import grouped
from datasets_builders.signals.physics import STEPS_HZ, rhythms_hz

# A clock that starts later than this did not start with its recording.
_OWN_CLOCK_US = 60e6
# A limb may swing most at half or twice the pace. At their true rates, the gaits of HAPT, WISDM 2019 and
# DSADS had at least 77% of their windows in the range.
_LEAST_IN_RANGE = 0.6
_TEN_TIMES_A_USUAL_HZ = 200


def simultaneous(parts: Sequence[Part]) -> dict[tuple[Export, Export], bool]:
    """Finds pairs of files in which one person does one thing at the same times, and says whether that is sure.

    Clocks that start with their recordings agree on separate takes too.
    """
    pairs: dict[tuple[Export, Export], bool] = {}
    spans = {
        part: part.segment.acc.time_us[[0, -1]]
        for part in parts
        if part.segment.acc and not part.export.is_ready_cut
    }
    ordered = sorted(spans, key=lambda part: (part.subject, part.activity, spans[part][0]))
    for own in grouped(ordered, lambda part: (part.subject, part.activity)):
        for at, part in enumerate(own):
            for other in own[at + 1 : at + 9]:  # More devices than anyone wears.
                (first, last), (later, end) = spans[part], spans[other]
                if (
                    other.export is part.export
                    or min(last, end) - later <= min(last - first, end - later) / 2
                ):
                    continue
                # Clocks that all start at zero say little, so then the names must differ by a position.
                words = _words(part) ^ _words(other)
                if first > _OWN_CLOCK_US or (words and all(map(is_position, words))):
                    is_sure = part.first_us > _OWN_CLOCK_US or all(map(is_device, words or [""]))
                    pairs[part.export, other.export] = is_sure
    return pairs


def _words(part: Part) -> set[str]:
    return set(words_in("/".join(part.export.parts)))


def warn_of_pooled_positions(
    pairs: Mapping[tuple[Export, Export], bool], exports: Sequence[Export], notes: Notes
) -> None:
    """Warns of files that were surely recorded at once and are not told apart."""
    pooled = [
        (ours, theirs) for (ours, theirs), sure in pairs.items() if sure and ours.position == theirs.position
    ]
    if pooled:
        wanted = [role for role in ("subject", "activity") if not exports[0].has_column(role)]
        offer = "" if exports[0].kind.layout else suggest([export.parts for export in exports], wanted)
        way = offer if "{position}" in offer else "If they are two devices, put {position} in --layout."
        notes.warn(
            f"{pooled[0][0].path} and {pooled[0][1].path} cover the same times, and were pooled as one position. "
            f"{way} Then --positions keeps some."
        )


def warn_of_a_wrong_rate(
    signals: Sequence[tuple[str, np.ndarray]],
    segments: Sequence[Segment],
    rate_hz: float,
    options: ReadOptions,
    notes: Notes,
) -> None:
    """Checks a rate that was declared against the pace of steps. `signals` are activities and their acceleration."""
    counted = any(segment.clock == "flag" for segment in segments)
    # A clock in hundredths of a second passes for one in milliseconds, at ten times its rate.
    if not (counted or options.time_unit or rate_hz >= _TEN_TIMES_A_USUAL_HZ):
        return
    names = {name for name, _ in signals}
    gaits = set(filter(is_gait, names)) or (set() if any(map(is_activity, names)) else names)
    rhythms = rhythms_hz([signal for name, signal in signals if name in gaits], rate_hz)
    in_range = (rhythms > 0.95 * STEPS_HZ[0]) & (rhythms < 1.05 * STEPS_HZ[1])
    if len(rhythms) and in_range.mean() < _LEAST_IN_RANGE:
        pace = np.median(rhythms[~in_range])
        notes.warn(
            f"The movement repeats at {pace:.2g} Hz, and people step at {STEPS_HZ[0]} to {STEPS_HZ[1]} Hz. If these "
            f"are steps, the true rate is {'lower' if pace > STEPS_HZ[1] else 'higher'}: "
            f"check {'--rate_hz' if counted else '--time_unit'}."
        )
