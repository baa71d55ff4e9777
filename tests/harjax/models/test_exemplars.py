import numpy as np
import scipy.special
from sklearn.kernel_ridge import KernelRidge

from harjax.models.exemplars import Exemplars

RANDOM = np.random.default_rng(0)
KEYS, OTHERS = RANDOM.normal(0, 0.4, (2, 30, 5)).astype(np.float32)
BEFORE = RANDOM.dirichlet(np.ones(3), 30).astype(np.float32)


def test_the_logits_gain_what_scikit_learns_kernel_ridge_predicts():
    label, ridge = np.arange(30) % 3, np.repeat([0.1, 1], [12, 18])
    reference = KernelRidge(kernel="rbf", gamma=1).fit(KEYS, 4 * np.eye(3)[label], sample_weight=1 / ridge)
    expected = scipy.special.softmax(np.log(BEFORE) + reference.predict(OTHERS), axis=1)
    np.testing.assert_allclose(
        Exemplars.fit(KEYS, label, 12, 3, 4).favour(BEFORE, OTHERS), expected, atol=1e-4
    )


def test_a_class_without_exemplars_keeps_its_probability():
    after = np.asarray(Exemplars.fit(KEYS, np.arange(30) % 2, 30, 3, 15).favour(BEFORE, OTHERS))
    np.testing.assert_array_equal(after[:, 2], BEFORE[:, 2])
    np.testing.assert_allclose(after.sum(axis=1), 1, atol=1e-6)
    assert np.abs(after - BEFORE).max() > 0.1
