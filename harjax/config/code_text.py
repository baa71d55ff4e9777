"""Spells a class or a function out as text, to tell whether it has changed.

Its file would not do: a notebook has none, and a script also holds settings that are free to change.
"""

import dis
import functools
import inspect
import re
import types
from collections.abc import Iterator
from typing import Any

_ADDRESS = re.compile(r" at 0x[0-9a-f]+")
# What Python and Flax add to a class.
_ADDED = ("__", "_abc_", "_pytree__")


def code_text(code: Any) -> str:
    """Returns its source, and the functions, classes and constants of its module that it uses."""
    if isinstance(code, functools.partial):
        return code_text(code.func) + _ADDRESS.sub("", repr((code.args, code.keywords)))
    if not isinstance(code := inspect.unwrap(code), type | types.FunctionType) and hasattr(code, "__dict__"):
        return code_text(getattr(code, "__func__", type(code))) + _ADDRESS.sub("", repr(vars(code)))
    return "\n".join(_parts(code, code.__module__, set()))


def _parts(value: Any, home: str, seen: set[int]) -> Iterator[str]:
    value = getattr(value, "fget", None) or getattr(value, "__func__", value)  # Properties, static methods.
    if not isinstance(value, type | types.FunctionType | types.ModuleType):
        yield _ADDRESS.sub("", repr(sorted(value, key=repr) if isinstance(value, set | frozenset) else value))
        return
    yield value.__name__
    if getattr(value, "__module__", None) == home and id(value) not in seen:
        seen.add(id(value))
        if isinstance(value, types.FunctionType):
            value = inspect.unwrap(value)
            yield _source(value)
        for used in _used_by(value):
            yield from _parts(used, home, seen)


def _used_by(value: Any) -> list[Any]:
    if isinstance(value, type):
        own = [item for name, item in vars(value).items() if callable(item) or not name.startswith(_ADDED)]
        return [*value.__bases__, *own]
    steps = (step for code in _codes(value.__code__) for step in dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    return [
        *(value.__globals__[name] for name in sorted(names) if name in value.__globals__),
        *(cell.cell_contents for cell in value.__closure__ or ()),
        *(value.__defaults__ or ()),
        *(value.__kwdefaults__ or {}).values(),
    ]


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _source(function: types.FunctionType) -> str:
    try:
        return inspect.getsource(function)
    except OSError:  # Typed at a prompt. Bytecode comes second, since it changes with Python's version.
        parts = [(code.co_code, code.co_names, code.co_consts) for code in _codes(function.__code__)]
        return _ADDRESS.sub("", repr(parts))
