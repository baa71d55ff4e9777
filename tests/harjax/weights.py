"""Looks inside checkpoints, which `toys` never does."""

import numpy as np

from harjax.storage import opening


def assert_same_training(first, second, tolerance=2e-4):
    """Compares the latest weights and statistics of two runs; of the second's columns, if it has fewer."""
    ours, theirs = opening.find(first).under("latest"), opening.find(second).under("latest")
    names = [name for name in theirs if ".weights." in name]
    assert names
    for name in names:
        np.testing.assert_allclose(ours[name], theirs[name], atol=tolerance, rtol=tolerance, err_msg=name)
