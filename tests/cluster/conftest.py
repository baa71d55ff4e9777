from tests.harjax.conftest import private_caches, restore_logging, trained  # noqa: F401 (fixtures)
