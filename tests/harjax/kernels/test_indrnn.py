import numpy as np
import pytest

from harjax.kernels.scan.indrnn import rescale
from tests.harjax.kernels import cases


@pytest.mark.parametrize("seed", range(3, 6))
def test_the_scan_matches_autodiff(seed):
    cases.check_indrnn("scan", seed, stack=cases.STACKS.get(seed, ()))


def test_rescaling_has_the_gradients_of_autodiff():
    random = np.random.default_rng(0)
    *arguments, cotangent = (cases.noise(random, *shape) for shape in [(6, 3, 5), (3, 5), (3, 5), (6, 3, 5)])
    ours, expected = (
        cases.outputs_and_gradients(f, 3, ())(arguments, cotangent) for f in (rescale, rescale.fun)
    )
    cases.assert_close(ours, expected, 1e-5)
