"""`harjax experiment`."""

import ast
import dataclasses
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any
from uuid import uuid4

import harjax
from datasets_builders.errors import InputError, unknown
from datasets_builders.options import setting
from harjax.cli.flags import Given
from harjax.cli.summaries import columns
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


def run(choice: Choice, overrides: dict) -> None:
    # A wheel has the experiments inside the package, and a checkout has them beside it.
    package = Path(harjax.__file__).parent
    paths = sorted(package.glob("experiments/[!_]*")) or sorted(package.parent.glob("experiments/[!_]*"))
    built_in = {path.stem: path for path in paths if _main_file(path).is_file()}
    if choice.experiment is None:
        print(columns([(name, _read_title(path)) for name, path in built_in.items()]))
        return
    path = built_in.get(choice.experiment, Path(choice.experiment))
    file = _main_file(path)
    if file.suffix != ".py" or not file.is_file():
        raise unknown("experiment", choice.experiment, [*built_in, "path/to/mine.py"])
    if not choice.workdir:
        raise InputError("--workdir is required. It is the folder for every stage; the same one resumes.")
    # Unlike runpy, a module spec lets a package import its own files, as in `from .tables import ...`.
    spec: Any = spec_from_file_location(f"harjax_experiment_{uuid4().hex}", file)
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    if not hasattr(module, "run"):
        raise InputError(f"{path} must define run(study).")

    from harjax.sweeps.grid import parse

    study = harjax.Study(
        path.stem,
        choice.workdir,
        title=_read_title(path),
        overrides=overrides,
        grid=parse(choice.grid),
        quick=choice.quick,
    )
    study.flags["experiment"] = choice.experiment
    if tables := study.write(**module.run(study) or {}):
        print(tables, end="\n\n")
    print(f"Report: {study.workdir / 'report.html'}")


def _main_file(path: Path) -> Path:
    return path / "__init__.py" if path.is_dir() else path


def _read_title(path: Path) -> str:
    """Returns the first line of an experiment's docstring, without running it."""
    docstring = ast.get_docstring(ast.parse(_main_file(path).read_bytes(), path)) or path.stem
    return docstring.splitlines()[0].rstrip(".")
