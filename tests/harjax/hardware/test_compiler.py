from types import SimpleNamespace

import jax

from harjax.hardware import compiler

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
