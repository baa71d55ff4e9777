"""With default flags an update loses nothing that its parent knew, and its verdict says what it changed."""

import dataclasses
import shutil

import numpy as np
import pytest

import harjax
from tests.harjax import toys
from tests.public.commands import main

ACTIVITIES = (*toys.CLASSES, "jump")
QUICK = {"batch_size": 16, "devices": 1}


def people(names, classes=toys.CLASSES, seed=1, rename=None, each=12):
    signal, label, subject = toys.arrays(subjects=names, each=each, classes=classes, seed=seed)
    return harjax.from_arrays(signal, [(rename or {}).get(name, name) for name in label], subject, rate_hz=20)


def recalls(model, data):
    names = np.array(data.schema.classes)[data.label]
    right = harjax.load(model).predict(data.signal) == names
    return {name: right[names == name].mean() for name in data.schema.classes}


def shared(run, folder):
    """What a colleague gets: the checkpoints, and no window."""
    return shutil.copytree(run / "checkpoints", folder / "checkpoints").parent


def assert_same_answers(first, second, data):
    np.testing.assert_allclose(
        *(harjax.load(model).probabilities(data.signal) for model in (first, second)), atol=1e-5
    )


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(2, 12))]
)
def test_no_chain_of_updates_loses_a_class(trained, tmp_path, seed):
    """Some updates are of shots, some lack the old windows, and some have a high rate and no rehearsal."""
    random, model, scored = (
        np.random.default_rng(seed),
        trained,
        people(["x", "y"], ACTIVITIES, seed=99, each=20),
    )
    best, gains = recalls(model, scored), 0
    for step in range(4):
        classes = random.permutation(ACTIVITIES)[: random.integers(1, 4)].tolist()
        flags = [{"shots": 3}, QUICK, QUICK | {"replay_windows": 0, "learning_rate": 0.1}][random.integers(3)]
        parent = shared(model, tmp_path / f"sent{step}") if random.random() < 0.3 else model
        batch, model = people([f"p{step}", f"q{step}"], classes, seed=10 + step), tmp_path / str(step)
        result = harjax.finetune(parent, harjax.FinetuneConfig(**flags), model, data=batch)
        now = recalls(model, scored)
        assert all(now[name] >= best[name] - 0.1 for name in ACTIVITIES), (step, classes, flags, best, now)
        assert result["verdict"]["result"] != "worse"
        best, gains = {name: max(best[name], now[name]) for name in now}, gains + ("jump" in classes)
    assert best["jump"] > 0.9 or not gains


@pytest.mark.parametrize("flags", [{}, {"shots": 5}])
def test_one_class_takes_nothing_from_the_pretrained_models_others(tmp_path, flags):
    signal = np.random.default_rng(0).normal(
        [0, 0, 9.8], np.geomspace(0.02, 8, 60)[:, None, None], (60, 60, 3)
    )
    data = harjax.from_arrays(signal, ["walking"] * 60, ["ann"] * 60, rate_hz=20)
    harjax.finetune("pretrained", harjax.FinetuneConfig(**flags), tmp_path, data=data)
    before = harjax.load("pretrained").predict(signal)
    assert len(set(before)) > 1 and harjax.load(tmp_path).predict(signal).tolist() == before.tolist()


def test_every_generation_and_class_is_measured_and_a_forced_loss_is_called_worse(trained, tmp_path):
    config = harjax.FinetuneConfig(**QUICK)
    first = harjax.finetune(trained, config, tmp_path / "1", data=people(["ann", "bob"], ACTIVITIES, each=60))
    assert (first["verdict"]["result"], first["verdict"]["gain_on"]) == ("better", "new_subjects")
    careless = dataclasses.replace(config, replay_windows=0, epochs=30)
    batch = people(["cy"], ACTIVITIES, seed=5, rename={"jump": "run"})
    safe = harjax.finetune(tmp_path / "1", careless, tmp_path / "safe", data=batch)
    forced = harjax.finetune(
        tmp_path / "1", dataclasses.replace(careless, blend=1), tmp_path / "forced", data=batch
    )
    for result in (safe, forced):
        assert list(result["verdict"]["generations"]) == ["0", "1"]
        assert result["verdict"]["classes"]["jump"]["before"] > 0.9
    assert (
        safe["verdict"]["classes"]["jump"]["after"] > 0.9
        and "jump" in safe["choices"]["."]["refused"]["training"]
    )
    assert (
        forced["verdict"]["result"] == "worse" and forced["verdict"]["classes"]["jump"]["interval"][1] < -0.5
    )
    assert [bool(ancestor["added"]) for ancestor in safe["ancestors"]] == [False, True]
    page = (tmp_path / "forced" / "report.html").read_text()
    assert page.index("Verdict") < page.index("<h2>") and safe["ancestors"][0]["checksum"][:12] in page


@pytest.mark.parametrize("flags", [QUICK, {"shots": 5}])
def test_swapped_labels_are_named_and_neither_learned_nor_kept(trained, tmp_path, flags):
    batch = people(["ann", "bob"], rename={"walk": "run", "run": "walk"})
    result = harjax.finetune(trained, harjax.FinetuneConfig(**flags), tmp_path / "child", data=batch)
    assert_same_answers(trained, tmp_path / "child", batch)
    assert result["verdict"]["result"] == "same"
    assert [path.name for path in tmp_path.glob("child/*.npz")] == [
        path.name for path in trained.glob("*.npz")
    ]
    (fix,) = [word for word in " ".join(result["warnings"]).split() if word.startswith("--rename_classes=")]
    config = harjax.FinetuneConfig(shots=5, rename_classes=fix.partition("=")[2].rstrip("."))
    mended = harjax.finetune(trained, config, tmp_path / "mended", data=batch)
    assert mended["new_subjects"]["before"]["accuracy"] > 0.9 and not mended["choices"]["."]["swaps"]


def test_a_stream_does_not_keep_blocks_that_cost_a_class(tmp_path):
    harjax.train(harjax.Config(model="boosted_stream", block_size=40), tmp_path / "a", data=toys.windows())
    batch = people(["ann"], rename={"walk": "run"}, each=200)
    for name, blend in (("safe", None), ("forced", 1)):
        harjax.finetune(tmp_path / "a", harjax.FinetuneConfig(blend=blend), tmp_path / name, data=batch)
    assert (
        recalls(tmp_path / "forced", people(["x"]))["walk"]
        < 0.5
        < recalls(tmp_path / "safe", people(["x"]))["walk"]
    )


def test_the_last_line_is_the_verdict_and_compare_takes_a_parent_and_its_child(
    trained, tmp_path, capsys, restore_logging
):
    toys.write_study(tmp_path / "new.csv")
    flags = [
        "--dataset=recordings",
        f"--source={tmp_path / 'new.csv'}",
        f"--data_dir={tmp_path / 'prepared'}",
    ]
    assert (
        main(["finetune", f"--checkpoint={trained}", *flags, "--shots=1", f"--workdir={tmp_path / 'child'}"])
        == 0
    )
    result = toys.result(tmp_path / "child")
    assert capsys.readouterr().out.splitlines()[-1].endswith(f": {result['verdict']['text']}")
    for runs, order in (([trained, tmp_path / "child"], 1), ([tmp_path / "child", trained], -1)):
        compared = [run["accuracy"] for run in harjax.compare(runs)["runs"]][::order]
        assert compared == [result["new_subjects"][stage]["accuracy"] for stage in ("before", "after")]


def test_init_shows_its_parent_and_keeps_it_if_training_loses(trained, tmp_path):
    data = people(range(11, 17))
    ruinous = toys.config(
        init=trained,
        units=None,
        epochs=1,
        learning_rate=10.0,
        batch_size=4,
        weight_decay=0.1,
        select="last",
        devices=1,
    )
    result = harjax.train(ruinous, tmp_path / "child", data=data)
    assert float(toys.table(tmp_path / "child/metrics.csv")[0]["validation_accuracy"]) < 0.9
    assert result["best_epoch"] == 0 and result["test"] == result["parent"]["test"]
    assert_same_answers(trained, tmp_path / "child", data)
    assert harjax.train(ruinous, tmp_path / "child", data=data) == result
    assert harjax.compare(trained, tmp_path / "child")["runs"][1]["gain"]["accuracy"]["difference"] == 0
    other_task = people(range(11, 17), ACTIVITIES)
    assert "parent" not in harjax.train(ruinous, tmp_path / "other", data=other_task)


def test_a_damaged_file_of_windows_is_named(trained, tmp_path):
    (file,) = shutil.copytree(trained, tmp_path / "parent").glob("windows-*.npz")
    file.write_bytes(file.read_bytes()[:500])
    assert len(harjax.load(tmp_path / "parent").predict(toys.windows().signal))
    with pytest.raises(harjax.InputError, match=f"{file.name} is damaged"):
        harjax.finetune(
            tmp_path / "parent", harjax.FinetuneConfig(shots=1), tmp_path / "child", data=people(["ann"])
        )
