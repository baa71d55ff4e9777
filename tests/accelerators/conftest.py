"""These tests need the `cuda` or `cuda13` extra, those of TPUs the `tpu` extra, and none a chip.

`make accelerators` runs them.
"""

import importlib.util
import os

import jax
import pytest

os.environ["JAX_PLATFORMS"] = "cpu"
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_numpy_rank_promotion", "raise")


def pytest_runtest_setup(item):
    parameters = getattr(item, "callspec", None)
    if parameters and "tpu" in parameters.params.get("target", "") and not importlib.util.find_spec("libtpu"):
        pytest.skip("libtpu, the TPU's compiler, is not installed.")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
