import numpy as np

from harjax.training.labeller import propagate


def test_a_cluster_outvotes_its_mistakes_and_a_known_label_stays():
    truth = np.arange(40) % 2
    keys = np.random.default_rng(0).normal(10 * truth[:, None], 1, (40, 3))
    beliefs = np.eye(2)[np.where(np.arange(40) < 5, 1 - truth, truth)]
    spread = propagate(keys, beliefs, np.arange(40) == 0)
    np.testing.assert_allclose(spread.sum(axis=1), 1)
    assert np.flatnonzero(spread.argmax(axis=1) != truth).tolist() == [0]
