from types import SimpleNamespace

import jax
import pytest

from harjax.hardware import compiler
from tests.harjax import toys

# Without the cache, which would outlive a test's changes.
options = compiler.options.__wrapped__


def test_an_option_that_xla_has_dropped_is_left_out_and_the_rest_kept(monkeypatch):
    known = {"xla_cpu_enable_fast_min_max": False}
    monkeypatch.setattr(compiler, "_ON_A_CPU", known | {"xla_no_such_option": True})
    chosen = options(tuple(jax.devices()), 10**7)
    assert known.items() <= chosen.items()
    assert "xla_no_such_option" not in chosen


def test_an_accelerator_gets_none_of_the_cpus_options():
    assert options((SimpleNamespace(platform="gpu"),) * 2, 10**7) == {}


def test_only_a_gpu_has_a_deterministic_mode():
    gpu, tpu = (options((SimpleNamespace(platform=name),), 0, deterministic=True) for name in ("gpu", "tpu"))
    assert (gpu["xla_gpu_deterministic_ops"], tpu) == (True, {})


def test_ffts_on_every_core_at_once_do_not_deadlock():
    """JAX 0.11 hangs here without `SAFE_FFT`."""
    code = """
import jax, jax.numpy as jnp
from harjax.hardware import compiler, machine
devices = machine.start(harjax.Config())
def step(_, x):
    return x + 1e-9 * sum(jnp.abs(jnp.fft.rfft(f(x))).mean() for f in (jnp.sin, jnp.cos))
loop = jax.pmap(lambda x: jax.lax.fori_loop(0, 300, step, x))
print(jax.jit(loop, compiler_options=compiler.options(tuple(devices), 0))(jnp.ones((len(devices), 64, 13, 128))).mean())
"""
    assert float(toys.finish(toys.python(code)).split()[-1]) == pytest.approx(1, abs=1e-3)
