"""`harjax experiment`."""

import ast
import dataclasses
import importlib.util
import sys
import uuid
from pathlib import Path
from typing import Any

import harjax
from datasets_builders.errors import InputError, unknown
from datasets_builders.options import setting
from harjax.cli.flags import Given
from harjax.config import Config


@dataclasses.dataclass(frozen=True)
class Choice:
    experiment: str | None = setting(
        None, "A name, or the path of your own .py file or package. Without one, lists them."
    )
    workdir: str | None = setting(None, "The folder for every stage; the same one resumes.")
    grid: tuple[str, ...] = setting(
        (), "Other values for a setting that the study varies, such as seed=0,1,2.", repeated=True
    )
    quick: bool = setting(False, "Shrink the study to a minute's trial of the pipeline.")


EXAMPLE = "--experiment=hernandez2019 --quick --workdir=runs/f"
FLAGS = (Choice, Given(Config))


def _built_in() -> dict[str, Path]:
    """A wheel has the experiments inside the package, and a checkout beside it."""
    package = Path(harjax.__file__).parent
    folder = package / "experiments" if (package / "experiments").is_dir() else package.parent / "experiments"
    return {path.stem: path for path in sorted(folder.glob("[!_]*")) if _file_of(path).is_file()}


def _file_of(path: Path) -> Path:
    return path / "__init__.py" if path.is_dir() else path


def _module(path: Path) -> Any:
    """Runs a study's file. That of a package can import the files beside it, as in `from .tables import ...`."""
    name = f"harjax_experiment_{uuid.uuid4().hex}"
    spec: Any = importlib.util.spec_from_file_location(name, _file_of(path))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _title(path: Path) -> str:
    """Returns the first line of a file's docstring, without running it."""
    return (
        (ast.get_docstring(ast.parse(_file_of(path).read_bytes(), path)) or path.stem)
        .splitlines()[0]
        .rstrip(".")
    )


def run(choice: Choice, overrides: dict) -> None:
    known = _built_in()
    if choice.experiment is None:
        for name, path in known.items():
            print(f"{name:<15}{_title(path)}")
        return
    path = known.get(choice.experiment, Path(choice.experiment))
    if _file_of(path).suffix != ".py":
        raise unknown("experiment", choice.experiment, known)
    if not _file_of(path).is_file():
        raise InputError(f"There is no file {_file_of(path)}. Check --experiment.")
    if not choice.workdir:
        raise InputError("--workdir is required. It is the folder for every stage; the same one resumes.")
    function = getattr(_module(path), "run", None)
    if not callable(function):
        raise InputError(f"{path} must define run(study).")
    from harjax.sweeps.grid import parse

    study = harjax.Study(
        path.stem,
        choice.workdir,
        title=_title(path),
        overrides=overrides,
        grid=parse(choice.grid),
        quick=choice.quick,
    )
    if tables := study.write(**function(study) or {}):
        print(tables, end="\n\n")
    print(f"Report: {study.workdir / 'report.html'}")
