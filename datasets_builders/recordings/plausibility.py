"""Warnings about a study that reads without fault and is probably not what its owner meant."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from datasets_builders.options import ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.exported_files import Export
from datasets_builders.recordings.paths.suggestion import suggest
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.recordings.vocabulary import is_activity, is_device, is_gait, is_position, words_in
from datasets_builders.signals.physics import STEPS_HZ, rhythms_hz

# A clock that starts later than this did not start with its recording.
_OWN_CLOCK_US = 60e6
# A limb may swing most at half or twice the pace. At their true rates, the gaits of HAPT, WISDM 2019 and
# DSADS had at least 77% of their windows in the range.
_LEAST_IN_RANGE = 0.6


@dataclasses.dataclass(frozen=True, eq=False)
class Span:
    """When a file shows one person doing one thing."""

    export: Export
    subject: str
    activity: str
    first_us: float
    last_us: float
    recording_began_us: float


def simultaneous(spans: Sequence[Span]) -> dict[tuple[Export, Export], bool]:
    """Finds pairs of files in which one person does one thing at the same times, and says whether that is sure.

    Clocks that start with their recordings agree on separate takes too.
    """
    pairs: dict[tuple[Export, Export], bool] = {}
    ordered = sorted(spans, key=lambda span: (span.subject, span.activity, span.first_us))
    for _, group in itertools.groupby(ordered, lambda span: (span.subject, span.activity)):
        own = list(group)
        for at, span in enumerate(own):
            for other in own[at + 1 : at + 9]:  # More devices than anyone wears.
                if other.export is not span.export and _coincide(span, other):
                    is_sure = span.recording_began_us > _OWN_CLOCK_US or all(
                        map(is_device, _differing(span, other) or [""])
                    )
                    pairs[span.export, other.export] = is_sure
    return pairs


def _coincide(earlier: Span, later: Span) -> bool:
    shared = min(earlier.last_us, later.last_us) - later.first_us
    if shared <= min(span.last_us - span.first_us for span in (earlier, later)) / 2:
        return False
    # Clocks that all start at zero say little, so then the names must differ by a position.
    words = _differing(earlier, later)
    return earlier.first_us > _OWN_CLOCK_US or bool(words and all(map(is_position, words)))


def _differing(one: Span, other: Span) -> set[str]:
    ours, theirs = (set(words_in("/".join(span.export.parts))) for span in (one, other))
    return ours ^ theirs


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
    if not (counted or options.time_unit):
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
