"""The user's own modules that their network, loss, optimiser or augmentation imports.

A config has a digest of the named code alone. A workdir also records these, to notice an edit to one of them.
"""

import functools
import itertools
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from harjax.config import user_code
from harjax.config.code_text import imports_in, modules_used_by

_OURS = {"harjax", "datasets_builders"}
_INSTALLED = {"site-packages", "dist-packages"}


def imported_modules(config: Any) -> dict[str, str]:
    """Returns a digest of each such module that has been imported, directly or not, as `module NAME`."""
    waiting: list[str] = []
    for role in user_code.ROLES:
        if user_code.is_named(reference := getattr(config, role, None) or ""):
            code = user_code.code_of(reference, role)  # Runs its file, so that what it imports is at hand.
            content = user_code.file_content(reference)
            waiting += _imports_of(content) if content else _with_packages(modules_used_by(code))
    digests: dict[str, str] = {}
    while waiting:
        if (name := waiting.pop()) not in digests and (file := _users_file(name)):
            digests[name] = user_code.digest(content := file.read_bytes())
            waiting += _imports_of(content, sys.modules[name].__package__ or "")
    return {f"module {name}": digests[name] for name in sorted(digests)}


@functools.lru_cache(maxsize=256)
def _imports_of(source: bytes, package: str = "") -> set[str]:
    """Names every module that the source may import. A relative import may be of any package above it."""
    roots = {"", *_with_packages([package])}
    names = imports_in(compile(source, "", "exec"))
    return _with_packages(f"{root}.{name}".strip(".") for name in names for root in roots)


def _with_packages(names: Iterable[str]) -> set[str]:
    return {part for name in names for part in itertools.accumulate(name.split("."), "{}.{}".format)}


def _users_file(name: str) -> Path | None:
    """Returns a module's source file, unless it is Python's, harjax's or that of an installed library."""
    file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
    is_library = file.is_relative_to(sysconfig.get_path("stdlib")) or _INSTALLED.intersection(file.parts)
    is_users = file.suffix == ".py" and not is_library and name.partition(".")[0] not in _OURS
    return file if is_users and file.is_file() else None
