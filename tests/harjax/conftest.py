import pytest

from harjax.hardware import machine
from tests.public.conftest import private_folders, restore_logging, trained  # noqa: F401 (fixtures)


@pytest.fixture(scope="session", autouse=True)
def private_caches(private_folders):  # noqa: F811
    """Also caches the compilations of tests that call no command."""
    machine.use_compilation_cache()
