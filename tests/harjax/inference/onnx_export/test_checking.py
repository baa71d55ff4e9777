import jax.numpy as jnp
import numpy as np
import pytest

import harjax
from harjax.inference.onnx_export.checking import check
from harjax.inference.onnx_export.conversion import to_onnx
from tests.harjax.inference.onnx_export.cases import drawn

SIGNAL = drawn(20, 2)
SIGNAL[3] = 1


def exported(function):
    return to_onnx(function, (2,)).SerializeToString()


def test_a_window_on_a_threshold_is_reported_and_let_through(caplog):
    check(exported(lambda x: 1.0 * (x > 1)), lambda x: 1.0 * (x >= 1), SIGNAL)
    assert "In 1 of 20 windows, rounding decides" in caplog.text


@pytest.mark.parametrize("fault", [2e-4, np.nan])
def test_a_fault_in_a_single_window_is_refused(fault):
    def reference(x):
        return np.tanh(x) + np.where(abs(x - 1).max(axis=1, keepdims=True) < 0.01, fault, 0)

    with pytest.raises(harjax.InputError, match="in 1 of 20 windows"):
        check(exported(jnp.tanh), reference, SIGNAL)


def test_what_the_runtime_cannot_open_is_refused():
    with pytest.raises(harjax.InputError, match="cannot run"):
        check(b"no model", np.tanh, SIGNAL)
