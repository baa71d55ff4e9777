"""Keeps compiled programs between runs."""

import contextlib
import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache

log = logging.getLogger(__name__)


def use(folder: Path) -> None:
    """Keeps compiled programs in a folder, unless JAX has been told another place."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    read = getattr(compilation_cache, "get_executable_and_time", None)
    if read and not hasattr(read, "__wrapped__"):
        compilation_cache.get_executable_and_time = _dropping_damaged(read)


def _dropping_damaged(read: Callable[..., Any]) -> Callable[..., Any]:
    """JAX writes an entry in place and never replaces one, so one that a kill cut short would warn for ever."""

    @functools.wraps(read)
    def read_or_drop(key: str, *arguments: Any, **named: Any) -> Any:
        try:
            return read(key, *arguments, **named)
        except Exception:
            entry = Path(jax.config.values["jax_compilation_cache_dir"], f"{key}-cache")
            with contextlib.suppress(OSError):
                entry.unlink()
                log.debug("Dropped the damaged %s", entry, exc_info=True)
                return None, None
            raise

    return read_or_drop
