"""Divides a test's cases into a sample, which `.ci/run` runs, and the rest, which `make thorough` runs."""

import pytest


def sampled(cases, sample, name=lambda case: None, *, spread=False):
    """Returns the cases for `parametrize`. With `spread`, each is a tuple with a value for each argument."""
    cases = list(cases)
    assert sample and all(case in cases for case in sample), "The sample must be some of the cases."
    return [
        pytest.param(
            *(case if spread else [case]), id=name(case), marks=[] if case in sample else pytest.mark.thorough
        )
        for case in cases
    ]
