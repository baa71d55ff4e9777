"""Keeps this suite to what the manual shows."""

import ast
import re
from pathlib import Path

import pytest

import harjax

ROOT = Path(__file__).parents[2]
HELPERS = {"tests.harjax.toys", "tests.sampling", "tests.stored.releases"}
FILES = [*Path(__file__).parent.glob("*.py"), *(ROOT / f"{name.replace('.', '/')}.py" for name in HELPERS)]
MANUAL = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))


def names_in(source):
    """Yields the dotted names that some code imports, takes from `harjax`, or patches."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "harjax":
            yield f"harjax.{node.attr}"
        elif isinstance(node, ast.Constant) and re.fullmatch(r"harjax(\.\w+){2,}", str(node.value)):
            yield node.value


def is_allowed(name):
    package, _, rest = name.partition(".")
    if package == "harjax":
        return rest in ("", "__version__", "__all__", "__file__", *harjax.__all__)
    if package == "tests":
        return name.startswith(("tests.public.", *HELPERS))
    if package == "datasets_builders":
        return name in MANUAL or "from {} import {}".format(*name.rsplit(".", 1)) in MANUAL
    return package not in ("benchmarks", "experiments")


def test_the_suite_names_nothing_internal():
    internal = {
        (file.name, name) for file in FILES for name in names_in(file.read_text()) if not is_allowed(name)
    }
    assert not internal


@pytest.mark.parametrize(
    "source",
    [
        "from harjax.storage import opening",
        "harjax.config",
        "patch('harjax.' 'data.rows.take')",
        "import tests.harjax.weights",
    ],
)
def test_an_internal_name_would_be_found(source):
    assert not all(map(is_allowed, names_in(source)))
