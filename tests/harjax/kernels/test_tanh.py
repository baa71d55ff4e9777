import numpy as np

from harjax.kernels.lstm.tanh import tanh


def test_it_matches_double_precision_and_stays_within_one():
    sizes = np.concatenate([np.geomspace(1e-30, 1e30, 10_000), np.linspace(0, 10, 1_000_000), [np.inf]])
    x = np.concatenate([-sizes, sizes]).astype(np.float32)
    ours = np.asarray(tanh(x))
    np.testing.assert_allclose(ours, np.tanh(x.astype(np.float64)), rtol=4e-7, atol=0)
    assert np.abs(ours).max() <= 1


def test_nan_passes_through_so_that_divergence_is_seen():
    assert np.isnan(tanh(np.full(100, np.nan, np.float32))).all()
