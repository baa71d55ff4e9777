"""This suite uses only the commands and the names in the manual, so it must pass unchanged through any redesign."""

import gc
import logging
import os
from pathlib import Path

import jax
import pytest

import harjax
from tests.harjax import toys

jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 8)
# Compiling is nearly all of the tests' time. The processes that they start must compile alike.
jax.config.update("jax_disable_most_optimizations", True)
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(20_000)  # As the command line does, since tracing makes many objects.


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keeps the tests, and the processes they start, out of the user's folders."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", os.environ.get("HARJAX_TEST_CACHE", str(shared / "cache")))
        patch.setenv("TFDS_DATA_DIR", str(shared / "data"))
        patch.setenv("JAX_PLATFORMS", "cpu")
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
        yield


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The workdir of a finished toy run. Copy it before changing it."""
    workdir = tmp_path_factory.mktemp("trained")
    harjax.train(toys.config(), workdir, data=toys.windows())
    return workdir


@pytest.fixture
def restore_logging():
    yield
    for package in ("harjax", "datasets_builders"):
        logging.getLogger(package).handlers, logging.getLogger(package).propagate = [], True
