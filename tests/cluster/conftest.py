from tests.harjax.conftest import private_caches, private_folders, restore_logging, trained  # noqa: F401 (fixtures)
