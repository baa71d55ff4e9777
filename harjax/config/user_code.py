"""A user's own network, loss, optimiser or the like: how a config refers to it, and the one place where it is run.

A config holds a *reference*, such as `mine.py@3fa2c1d9e0ab`: a name and a digest of the code. A reference is no
path. It finds only code that the user has named in this process, so nothing that is stored can start any.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import os
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from datasets_builders.errors import InputError
from harjax.config.code_text import code_text

# A file, `file.py:Class`, or the class itself.
Named = str | os.PathLike | type

# The settings that take code which decides what is learned. Such code can have settings of its own.
ROLES = ("model", "loss", "optimizer", "augmentation")
# A function that only watches, and so may change when a run resumes.
HOOK = "after_epoch"

# Every file in that folder is a model that `--model` takes by name.
EXAMPLES = {path.stem: path for path in sorted(Path(__file__).parents[1].glob("models/examples/[!_]*.py"))}
_FILE = re.compile(r"(?P<path>.+\.py)(:(?P<name>\w+))?")
_REFERENCE = re.compile(r"((?P<file>[^/\\]+\.py)(:|(?=@)))?(?P<name>\w+)?@(?P<digest>[0-9a-f]{12})")


@dataclasses.dataclass(frozen=True)
class _File:
    """A file as it was when it was named, and the class or function that was asked for, if any."""

    path: Path
    content: bytes
    name: str | None = None


_named: dict[str, _File | Callable] = {}


def is_custom(value: Any) -> bool:
    """Whether a setting's value is code on the public interface: a user's own, or an example."""
    return isinstance(value, str) and (value in EXAMPLES or bool(_REFERENCE.fullmatch(value)))


def reference_to(value: Any, role: str = "model") -> Any:
    """Registers a file, class or function that the user names, and returns its reference. It runs nothing.

    Any other value is returned as it is.
    """
    if not isinstance(value, type) and any(
        base.__module__.startswith("flax.") for base in type(value).__mro__
    ):
        raise InputError(f"model= takes the class {type(value).__name__}, not an instance. harjax builds it.")
    if type(value).__module__.startswith("optax."):
        raise InputError(
            "optimizer= takes a function of the learning rate, such as optax.lion, not its result."
        )
    if callable(value):
        # Two hooks may have one text, and fill two lists.
        text = str(id(value)) if role == HOOK else code_text(value)
        name = re.sub(r"\W", "", getattr(value, "__name__", role))
        _named[reference := f"{name}@{digest(text.encode())}"] = value
        return reference
    if not (isinstance(value, str | os.PathLike) and (match := _FILE.fullmatch(str(value)))):
        return value
    path = Path(match["path"]).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Pass --{role} the path of your file on this disk.")
    file = _File(path.absolute(), path.read_bytes(), match["name"] or (None if role == "model" else role))
    reference = f"{path.name}{f':{file.name}' if file.name else ''}@{digest(file.content)}"
    _named[reference] = file
    return reference


def as_given(value: Any) -> Any:
    """Returns the path behind a reference to a file, and any other value as it is."""
    code = _named.get(value) if isinstance(value, str) else None
    return f"{code.path}{f':{code.name}' if code.name else ''}" if isinstance(code, _File) else value


def refuse_stored_files(stored: Mapping[str, Any]) -> None:
    """Refuses stored settings that hold the path of some code. harjax never stores one, so it must not be run."""
    for role in (*ROLES, HOOK):
        if _FILE.fullmatch(str(stored.get(role))):
            raise InputError(
                f"The stored settings name the file {stored[role]} as their {role}, which harjax never writes. "
                "It was not run. Restore the folder from a copy that you trust."
            )


def is_named(reference: str) -> bool:
    """Whether this process has been given the code behind a reference."""
    return reference in _named or reference in EXAMPLES


def file_name(reference: str) -> str | None:
    """Returns the name of the file that a reference was made from, unless it was made from a class."""
    match = _REFERENCE.fullmatch(reference)
    return match["file"] if match else None


def file_content(reference: str) -> bytes | None:
    """Returns a named file as it was read."""
    code = _named.get(reference)
    return code.content if isinstance(code, _File) else None


def stand_in(stored: str, model: Named) -> str:
    """Registers `model` as the code of a stored reference. Returns `stored`, or a new reference if the code differs."""
    was = _REFERENCE.fullmatch(stored)
    assert was
    if not isinstance(model, type) and was["name"] and str(model).endswith(".py"):
        model = f"{model}:{was['name']}"
    given = reference_to(model)
    if given not in _named:
        raise InputError(
            f"--model takes the file or class that defines {stored.rpartition('@')[0]}, not {model}."
        )
    network = code_of(given)
    code = (file_content(given) or _file_of(network)) if was["file"] else code_text(network).encode()
    home = inspect.getmodule(network)
    meant = was["name"] or _usual_choice(_defined_in(home))
    if digest(code) != was["digest"] or (
        meant != network.__name__ and getattr(home, meant, None) is not network
    ):
        return given
    _named[stored] = _named[given]
    return stored


def code_of(reference: str, role: str = "model") -> Any:
    """Returns the class or function behind a reference, running its file if that has not run yet."""
    code = _named.get(reference)
    if reference in EXAMPLES:
        code = _File(EXAMPLES[reference], EXAMPLES[reference].read_bytes())
    if code is None:
        raise InputError(f"{reference} only records which code ran. Pass the path of that file as --{role}.")
    if role == "model":
        return _class_in(code) if isinstance(code, _File) else _checked(code)
    if not isinstance(code, _File):
        return code
    if not callable(function := getattr(_module(code.path, code.content), str(code.name), None)):
        raise InputError(
            f"{code.path} defines no function called {code.name}. Name one, as in --{role}={code.path}:NAME."
        )
    return function


@contextlib.contextmanager
def blamed_on(filename: str, doing: str, *, is_a_check: bool = True) -> Iterator[None]:
    """Adds the line in a user's file to an error that their code raises.

    While harjax checks the code, an error of Python, JAX or Flax is bad input. Any other comes back as itself.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename
        ]
        place = f"{Path(filename).name}, line {lines[-1]}: " if lines else ""
        if is_a_check and type(error).__module__.startswith(("builtins", "jax", "flax")):
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"{doing} failed.\n{place}{type(error).__name__}: {cause}") from error
        error.add_note(f"{place}{doing} failed.")
        error.harjax_user_code = True  # type: ignore[attr-defined]  # The command line then prints no traceback.
        raise


def digest(content: bytes) -> str:
    """Identifies some code, whatever its line endings."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:12]


def _file_of(network: type) -> bytes:
    try:
        return Path(inspect.getfile(network)).read_bytes()
    except (OSError, TypeError):  # As in a notebook.
        return b""


@functools.cache
def _module(path: Path, content: bytes) -> types.ModuleType:
    module = types.ModuleType(f"harjax_user_{digest(bytes(path) + content)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses and annotations look their module up.
    with blamed_on(module.__file__, f"Running {path}"):
        exec(compile(content, module.__file__, "exec"), vars(module))
    return module


@functools.cache
def _class_in(file: _File) -> type:
    module = _module(file.path, file.content)
    defined = _defined_in(module)
    chosen = file.name or _usual_choice(defined)
    if isinstance(network := getattr(module, chosen, None), type):
        return _checked(network)
    if not defined:
        raise InputError(f"{file.path} defines no subclass of flax.nnx.Module. docs/networks.md shows one.")
    raise InputError(
        f"{file.path} defines {', '.join(defined)}, and no module called {chosen}. "
        f"Choose one, as in --model={file.path}:{defined[-1]}."
    )


def _defined_in(module: types.ModuleType | None) -> list[str]:
    """Names the Flax modules that a file defines, leaving out those that it imports."""
    from flax import nnx

    classes = inspect.getmembers(module, inspect.isclass)
    return [
        name for name, kind in classes if issubclass(kind, nnx.Module) and inspect.getmodule(kind) is module
    ]


def _usual_choice(defined: list[str]) -> str:
    return defined[0] if len(defined) == 1 else "Network"


def _checked(network: Any) -> type:
    from flax import nnx

    if not (isinstance(network, type) and issubclass(network, nnx.Module)):
        raise InputError(f"{getattr(network, '__name__', network)} is not a flax.nnx.Module.")
    return network
