"""Finds who wore a device another way, from the direction of gravity. It needs no model, so it covers everyone."""

from typing import Any, NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from datasets_builders.signals.channels import by_position
from harjax.data.drawing import in_turns
from harjax.data.rows import take
from harjax.results.metrics import places_of
from harjax.results.stretches import Stretches, Where

_MOST_WINDOWS, _CHUNK_WINDOWS = 20_000, 1024
_MOST_REFERENCES = 1000
_FAR_DEGREES = 50
# In a class that people do in many ways, such as lying, a direction has to be this many times as odd as most.
_TIMES_THE_USUAL = 3
# A way of wearing counts as usual once this share of the other people have it.
_USUAL_SHARE = 0.1
_LEAST_PEOPLE = 3
# The length of the mean of a stretch's unit vectors, below which it has no one direction.
_STEADY = 0.8


class TurnedPerson(NamedTuple):
    """Someone most of whose stretches at a position are turned, by a median of `degrees`."""

    subject: str
    position: str
    degrees: float
    turned: int
    stretches: int


class TurnedStretch(NamedTuple):
    where: Where
    position: str
    degrees: float


class Wearing(NamedTuple):
    """The turned people, and the turned stretches of everyone else. The farthest come first."""

    people: list[TurnedPerson]
    stretches: list[TurnedStretch]


def inspect(windows: Windows, most_stretches: int) -> Wearing:
    """Holds each stretch against other people's of its class and position."""
    rows, schema = np.flatnonzero(windows.label >= 0), windows.schema
    subject = windows.subject[rows]
    stretches = Stretches(subject, windows.label[rows], places_of(windows, rows), list(schema.classes))
    people: list[TurnedPerson] = []
    others: list[tuple[float, Any, str]] = []
    for position, direction in _directions(windows, rows, stretches).items():
        degrees, turned = _against_other_people(direction, stretches)
        judged = np.bincount(stretches.person, np.isfinite(degrees))
        count = np.bincount(stretches.person, turned)
        throughout = (count > judged / 2) & (count > 1)
        for person in np.flatnonzero(throughout):
            own = np.flatnonzero(turned & (stretches.person == person))
            name, typical = str(subject[stretches.first[own[0]]]), float(np.median(degrees[own]))
            people.append(TurnedPerson(name, position, typical, len(own), int(judged[person])))
        others += [
            (degrees[own], own, position) for own in np.flatnonzero(turned & ~throughout[stretches.person])
        ]
    return Wearing(
        sorted(people, key=lambda person: -person.degrees * person.turned / person.stretches),
        [
            TurnedStretch(stretches.where(own), position, float(degrees))
            for degrees, own, position in sorted(others, reverse=True)[:most_stretches]
        ],
    )


def _directions(windows: Windows, rows: np.ndarray, stretches: Stretches) -> dict[str, np.ndarray]:
    """Returns each stretch's direction of gravity by position, from a sample. It is NaN where there is no one."""
    devices = {
        position: [own[f"acc_{axis}"] for axis in "xyz"]
        for position, own in by_position(windows.schema.channels).items()
        if windows.schema.gravity and {"acc_x", "acc_y", "acc_z"} <= own.keys()
    }
    if not devices:
        return {}
    shuffled = np.random.default_rng(0).permutation(len(rows))
    sample = np.sort(shuffled[in_turns(stretches.index[shuffled])[:_MOST_WINDOWS]])
    chunks = np.split(rows[sample], range(_CHUNK_WINDOWS, len(sample), _CHUNK_WINDOWS))
    totals = np.concatenate([np.einsum("wtc->wc", take(windows.signal, chunk)) for chunk in chunks])
    sampled, found = np.bincount(stretches.index[sample], minlength=len(stretches)), {}
    for position, axes in devices.items():
        summed = stretches.sums(_unit(totals[:, axes]), sample)
        steady = np.linalg.norm(summed, axis=1) > _STEADY * sampled
        found[position] = np.where(steady[:, None], _unit(summed), np.nan)
    if windows.position is None or len(found) > 1:
        return found
    (direction,), worn = found.values(), windows.position[rows[stretches.first]]
    return {str(name): np.where((worn == name)[:, None], direction, np.nan) for name in np.unique(worn)}


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9)


def _against_other_people(direction: np.ndarray, stretches: Stretches) -> tuple[np.ndarray, np.ndarray]:
    """Returns each stretch's angle to the nearest usual way of wearing in its class, and whether that is far."""
    degrees, turned = np.full(len(stretches), np.nan), np.zeros(len(stretches), bool)
    for label in np.unique(stretches.label):
        own = np.flatnonzero((stretches.label == label) & np.isfinite(direction[:, 0]))
        if len(np.unique(stretches.person[own])) >= _LEAST_PEOPLE:
            degrees[own] = _degrees_from_usual(direction[own], stretches.person[own])
            turned[own] = degrees[own] > max(_FAR_DEGREES, _TIMES_THE_USUAL * np.median(degrees[own]))
    return degrees, turned


def _degrees_from_usual(direction: np.ndarray, person: np.ndarray) -> np.ndarray:
    references = in_turns(person)[:_MOST_REFERENCES]
    references = references[np.argsort(person[references], kind="stable")]
    people, firsts = np.unique(person[references], return_index=True)
    cosines = direction.astype(np.float32) @ direction[references].astype(np.float32).T
    nearest_of_each = np.where(person[:, None] == people, -1, np.maximum.reduceat(cosines, firsts, axis=1))
    witnesses = int(np.ceil(_USUAL_SHARE * (len(people) - 1)))
    return np.degrees(np.arccos(np.clip(np.sort(nearest_of_each, axis=1)[:, -witnesses], -1, 1)))
