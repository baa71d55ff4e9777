"""A program written against a release keeps working: the interface may grow, and never shrink."""

import copy
import json
from pathlib import Path

import pytest

from tests.harjax.released.interface import interface

PINS = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))}
RELEASED = PINS["interface_0.1.0"]


def breaks(old, new, path=""):
    """Lists what a program that relies on `old` would miss in `new`."""
    if isinstance(old, list):
        return [f"{path} lost {item}" for item in old if item not in new]
    if not isinstance(old, dict):
        relaxed = path.endswith(".required") and not new
        return [] if old == new or relaxed else [f"{path} was {old}, and is {new}"]
    found = [f"{path} lost {name}" for name in old if name not in new]
    if path.endswith(".parameters"):
        found += [f"{path} now requires {name}" for name in new if name not in old and new[name]["required"]]
    for name in old.keys() & new.keys():
        found += breaks(old[name], new[name], f"{path}.{name}")
    return found


@pytest.mark.parametrize("release", PINS)
def test_everything_released_is_still_offered(release):
    assert breaks(PINS[release], interface()) == []


def changed(path, change):
    new = node = copy.deepcopy(RELEASED)
    for name in path.split():
        node = node[name]
    change(node)
    return new


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("exports", lambda node: node.pop("sweep")),
        ("commands train parameters", lambda node: node.pop("jitter")),
        ("commands train parameters optimizer choices", lambda node: node.remove("sgd")),
        ("exports Model members", lambda node: node.update(classify=node.pop("predict"))),
        ("exports train parameters workdir", lambda node: node.update(place=0)),
        ("exports train parameters data", lambda node: node.update(required=True)),
        ("exports load parameters", lambda node: node.update(device={"required": True})),
    ],
)
def test_a_removal_a_renaming_and_a_new_demand_are_breaks(path, change):
    assert len(breaks(RELEASED, changed(path, change))) == 1


def test_an_addition_is_no_break():
    grown = changed("exports load parameters", lambda node: node.update(device={"required": False}))
    assert breaks(RELEASED, grown) == []
