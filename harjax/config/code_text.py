"""Spells a class or a function out as text, to tell whether it has changed.

Its file would not do: a notebook has none, and a script also holds settings that are free to change.
"""

import dis
import functools
import inspect
import re
import sys
import types
from collections.abc import Iterator
from typing import Any

_ADDRESS = re.compile(r" at 0x[0-9a-f]+")
# What Python and Flax add to a class.
_ADDED = ("__", "_abc_", "_pytree__")


def code_text(code: Any) -> str:
    """Returns its source, and the functions, classes and constants of its module that it uses."""
    code, arguments = _unbound(code)
    lines = []
    for value, is_spelled_out in _reached_from(code, code.__module__, set()):
        if isinstance(value, type | types.FunctionType | types.ModuleType):
            lines.append(value.__name__)
        else:
            lines.append(_text(sorted(value, key=repr) if isinstance(value, set | frozenset) else value))
        if is_spelled_out and isinstance(value, types.FunctionType):
            lines.append(_source(inspect.unwrap(value)))
    return "\n".join(lines) + arguments


def modules_used_by(code: Any) -> set[str]:
    """Names the other modules that it uses, whose code its `code_text` leaves out."""
    code, modules, words = _unbound(code)[0], set(), set[str]()
    for value, is_spelled_out in _reached_from(code, code.__module__, set()):
        modules.add(value.__name__ if inspect.ismodule(value) else str(getattr(value, "__module__", "")))
        if is_spelled_out and isinstance(value, types.FunctionType):
            modules.update(imports_in(value.__code__))
            words.update(name for inner in _codes(value.__code__) for name in inner.co_names)
    # A submodule is reached as an attribute of its package, as in `lab.tools.weight()`.
    words.update(part for module in modules for part in module.split("."))
    modules.update(name for name in list(sys.modules) if "." in name and words.issuperset(name.split(".")))
    return modules - {code.__module__}


def imports_in(code: types.CodeType) -> Iterator[str]:
    """Yields `a.b` for `import a.b`, and both `a` and `a.b` for `from a import b`. Leading dots are left out."""
    module = ""
    for step in _instructions(code):
        if step.opname == "IMPORT_NAME":
            yield (module := step.argval)
        elif step.opname == "IMPORT_FROM":
            yield f"{module}.{step.argval}".lstrip(".")


def _text(value: Any) -> str:
    return _ADDRESS.sub("", repr(value))


def _unbound(code: Any) -> tuple[Any, str]:
    """Returns the function or class behind a partial, a method or an instance, and what is bound to it as text."""
    if isinstance(code, functools.partial):
        inner, bound = _unbound(code.func)
        return inner, bound + _text((code.args, code.keywords))
    if not isinstance(code := inspect.unwrap(code), type | types.FunctionType) and hasattr(code, "__dict__"):
        inner, bound = _unbound(getattr(code, "__func__", type(code)))
        return inner, bound + _text(vars(code))
    return code, ""


def _reached_from(value: Any, home: str, seen: set[int]) -> Iterator[tuple[Any, bool]]:
    """Yields a value and all that it uses, each with whether it is code of the `home` module that is met first here."""
    value = getattr(value, "fget", None) or getattr(value, "__func__", value)  # Properties, static methods.
    is_new = (
        isinstance(value, type | types.FunctionType) and value.__module__ == home and id(value) not in seen
    )
    yield value, is_new
    if is_new:
        seen.add(id(value))
        for used in _used_by(value if isinstance(value, type) else inspect.unwrap(value)):
            yield from _reached_from(used, home, seen)


def _used_by(value: Any) -> list[Any]:
    if isinstance(value, type):
        members = [
            item for name, item in vars(value).items() if callable(item) or not name.startswith(_ADDED)
        ]
        return [*value.__bases__, *members]
    names = {step.argval for step in _instructions(value.__code__) if step.opname == "LOAD_GLOBAL"}
    return [
        *(value.__globals__[name] for name in sorted(names) if name in value.__globals__),
        *(cell.cell_contents for cell in value.__closure__ or ()),
        *(value.__defaults__ or ()),
        *(value.__kwdefaults__ or {}).values(),
    ]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    return (step for inner in _codes(code) for step in dis.get_instructions(inner))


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
        return _text(parts)
