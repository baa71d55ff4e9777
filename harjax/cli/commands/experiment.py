"""`harjax experiment`."""

import ast
import dataclasses
import runpy
from pathlib import Path

import harjax
from datasets_builders.errors import InputError, unknown
from datasets_builders.options import setting
from harjax.cli.flags import Given
from harjax.config import Config


@dataclasses.dataclass(frozen=True)
class Study:
    experiment: str | None = setting(
        None, "A name, or the path of your own .py file. Without one, lists them."
    )
    workdir: str | None = setting(None, "The folder for every stage; the same one resumes.")
    quick: bool = setting(False, "Shrink the study to a trial of the pipeline.")


FLAGS = (Study, Given(Config))


def _built_in() -> dict[str, Path]:
    """A wheel has the experiments inside the package, and a checkout beside it."""
    package = Path(harjax.__file__).parent
    folder = package / "experiments" if (package / "experiments").is_dir() else package.parent / "experiments"
    return {path.stem: path for path in sorted(folder.glob("[!_]*.py"))}


def run(study: Study, overrides: dict) -> None:
    known = _built_in()
    if study.experiment is None:
        for name, path in known.items():
            summary = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or "\n"
            print(f"{name:<12}{summary.splitlines()[0]}")
        return
    path = known.get(study.experiment, Path(study.experiment))
    if path.suffix != ".py":
        raise unknown("experiment", study.experiment, known)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check --experiment.")
    if not study.workdir:
        raise InputError("--workdir is required. It is the folder for every stage; the same one resumes.")
    function = runpy.run_path(str(path)).get("run")
    if not callable(function):
        raise InputError(f"{path} must define run(workdir, overrides, quick).")
    function(Path(study.workdir), overrides, study.quick)
