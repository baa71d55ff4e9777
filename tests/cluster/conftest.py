from tests.harjax.conftest import private_caches  # noqa: F401 (a fixture for every test)
