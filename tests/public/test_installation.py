"""What harjax needs of its environment. `make wheel` tests a real one, without pins."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import harjax
from tests.harjax import toys

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]

# Runs commands as if some packages were not installed.
WITHOUT = """
import importlib.metadata as metadata, sys
from importlib.machinery import PathFinder
absent, version, find = sys.argv[1].split(","), metadata.version, PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name in absent else find(name, *rest)
metadata.version = lambda name: version("absent" if name.replace("-", "_") in absent else name)
main = metadata.entry_points(group="console_scripts")["harjax"].load()
sys.exit(max(main(command.split()) for command in sys.argv[2:]))
"""


def run_without(packages, *commands, folder=None):
    line = [sys.executable, "-c", WITHOUT, packages, *commands]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=1200)


def allows(python, **versions):
    applying = [
        each
        for each in map(Requirement, PROJECT["dependencies"])
        if each.name in versions and (not each.marker or each.marker.evaluate({"python_version": python}))
    ]
    return all(each.specifier.contains(versions[each.name]) for each in applying)


@pytest.mark.parametrize("python", ["3.12", "3.13"])
def test_pip_cannot_choose_a_jax_and_a_flax_that_fail_together(python):
    assert allows(python, jax="0.12.1", flax="0.12.12")
    for jax, flax in [("0.12.2", "0.12.12"), ("0.11.2", "0.12.8"), ("0.11.2", "0.12.9"), ("0.12.1", "0.13")]:
        assert not allows(python, jax=jax, flax=flax)


def test_prepared_data_needs_no_reader(tmp_path):
    toys.write_study(tmp_path / "study.csv", subjects="abcde")
    harjax.load_dataset(
        harjax.Config(dataset="recordings", source=tmp_path / "study.csv", window=16, stride=16)
    )
    # An update asks for its model's own windows, which are another prepared copy.
    as_trained = {"windowing": "sliding", "moving_average": 1, "rate_hz": 20}
    harjax.load_dataset(
        harjax.Config(dataset="recordings", source=tmp_path / "study.csv", window=16, stride=16, **as_trained)
    )
    data = "--dataset=recordings --source=study.csv --window=16 --stride=16"
    small = "--model=blstm --units=4 --batch_size=16 --epochs=1 --devices=1"
    done = run_without(
        "polars,tensorflow_datasets,array_record,optuna,fastexcel,loky,charset_normalizer,pydantic",
        f"train {data} {small} --workdir=run",
        f"sweep {data} {small} --grid=learning_rate=0.01,0.03 --rank_by=macro_f1 --workdir=grid",
        "compare run grid",
        f"finetune {data} --checkpoint=grid --shots=1 --epochs=1 --devices=1 --workdir=tuned",
        "doctor",
        folder=tmp_path,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "A tiny network was trained, saved, resumed and restored." in done.stdout


@pytest.mark.parametrize("package", ["flax.nnx", pytest.param("tensorstore", marks=pytest.mark.thorough)])
def test_doctor_fails_where_training_would(package):
    done = run_without(package, "doctor")
    assert done.returncode == 1 and re.search(r"Packages: .*flax", done.stdout)
    assert package.rpartition(".")[2] in done.stdout + done.stderr
