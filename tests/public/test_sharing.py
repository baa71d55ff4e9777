"""A network's `checkpoints/` and its exports hold no name, no path and no raw window."""

import shutil
from pathlib import Path

import numpy as np
import orbax.checkpoint as ocp
import pytest

import harjax
from tests.harjax import toys
from tests.stored.releases import BY_FILE

OLD, NEW = [f"quillon{number}" for number in range(5)], ["zephyrine", "xanthippe"]
FOLDER = "marmalade"


def contents(path):
    """Yields the bytes of each file, and of each array, since Orbax compresses those."""
    yield from (file.read_bytes() for file in [path, *path.rglob("*")] if file.is_file())
    for folder in path.glob("*/arrays"):
        yield from (
            np.asarray(array).tobytes() for array in ocp.PyTreeCheckpointer().restore(folder).values()
        )


def leaks(path, names, signal):
    """Returns the names, in any encoding, and the rows of the windows whose first sample is there."""
    planted = {
        name.encode(encoding): name for name in names for encoding in ("utf-8", "utf-16-le", "utf-32-le")
    }
    planted |= {
        window[0].astype(kind).tobytes(): row for row, window in enumerate(signal) for kind in ("f4", "f8")
    }
    return {what for content in contents(path) for needle, what in planted.items() if needle in content}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp(FOLDER)
    toys.write_study(folder / "study.csv", [*OLD, *NEW])
    data = {
        "dataset": "recordings",
        "source": folder / "study.csv",
        "data_dir": folder / "prepared",
        "devices": 1,
    }
    people = {"validation_subjects": OLD[:1], "test_subjects": NEW, "labelled_subjects": OLD[1:]}
    harjax.train(config := toys.config(**data, **people, window=16), folder / "parent")
    update = harjax.FinetuneConfig(**data, subjects=NEW, shots=2, epochs=1, unlabelled=True)
    harjax.finetune(folder / "parent", update, folder / "child")
    return folder, [*OLD, *NEW, FOLDER, "study.csv"], np.asarray(harjax.load_dataset(config).signal)


@pytest.mark.parametrize("run", ["parent", "child"])
def test_checkpoints_hold_none_and_the_workdir_holds_all(line, run):
    folder, names, signal = line
    assert not leaks(folder / run / "checkpoints", names, signal)
    found = leaks(folder / run, names, signal)
    assert {*OLD[:2], FOLDER} <= found and len(found) > 30


@pytest.mark.parametrize("person", [None, NEW[0]])
@pytest.mark.parametrize("suffix", ["onnx", "stablehlo"])
def test_exports_hold_none(line, tmp_path, suffix, person):
    folder, names, signal = line
    harjax.export(folder / "child", tmp_path / f"model.{suffix}", person=person)
    assert not leaks(
        tmp_path, [*names, tmp_path.name, str(tmp_path.parent), str(Path(__file__).parents[2])], signal
    )


def test_a_person_is_still_known_by_name_in_a_copy_of_the_checkpoints(line, tmp_path):
    folder, _, signal = line
    shutil.copytree(folder / "child" / "checkpoints", tmp_path / "checkpoints")
    ours, theirs = (
        harjax.load(run, person=NEW[1]).probabilities(signal) for run in (folder / "child", tmp_path)
    )
    assert np.array_equal(ours, theirs) and not np.allclose(ours, harjax.load(tmp_path).probabilities(signal))


@pytest.mark.parametrize(
    ("archive", "name"),
    [("v1.zip", "blstm"), ("work_8a723ed.zip", "exemplars"), ("d712566.tar.xz", "adapters")],
)
def test_a_release_continues_with_its_windows_and_its_child_holds_none(tmp_path, archive, name):
    BY_FILE[archive].unpack(tmp_path)
    newest = max((tmp_path / name).glob("checkpoints/[0-9]*"), key=lambda path: int(path.name))
    signal = ocp.PyTreeCheckpointer().restore(newest / "arrays")["replay.signal"]
    assert leaks(newest.parent, [], signal)
    config, data = harjax.FinetuneConfig(epochs=1, devices=1), toys.windows(subjects=NEW, seed=2)
    result = harjax.finetune(newest, config, tmp_path / "further", data=data)
    assert result["old_subjects"]["after"] and result["best_epoch"] == 1
    assert not leaks(tmp_path / "further" / "checkpoints", [*NEW, '"flo"'], signal)
    assert leaks(tmp_path / "further", [], signal)
