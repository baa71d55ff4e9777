import numpy as np
import pytest
from sklearn.metrics import f1_score

import harjax
from tests.harjax import toys
from tests.public.commands import main


def test_it_repeats_the_runs_score_and_says_who_was_seen(trained, tmp_path):
    run, result = (
        toys.result(trained),
        harjax.evaluate(trained, harjax.EvaluateConfig(), tmp_path, data=toys.windows()),
    )
    assert result["unseen"] == run["test"]
    assert (result["subjects"]["seen"], result["subjects"]["validated_on"]) == (
        run["subjects"]["train"],
        run["subjects"]["validation"],
    )
    assert "(leaking) (validated on)" in (tmp_path / "report.html").read_text()


def test_classes_match_by_name_and_strange_ones_are_counted(trained, tmp_path):
    signal, label, subject = toys.arrays(subjects=["x"], classes=["walk", "jump", "sit"])
    data = harjax.from_arrays(signal, np.char.upper(label), subject, rate_hz=20)
    result = harjax.evaluate(trained, harjax.EvaluateConfig(), tmp_path / "a", data=data)
    assert result["test"]["confusion_matrix"] == [[0, 0, 0], [0, 7, 0], [0, 0, 7]]
    (warning,) = result["warnings"]
    assert warning.startswith("Left out 7 windows of classes that the model does not know: JUMP.")
    with pytest.raises(harjax.InputError, match="--rename_classes"):
        harjax.evaluate(
            trained, harjax.EvaluateConfig(), tmp_path / "b", data=harjax.select(data, label == "jump")
        )


@pytest.mark.parametrize(
    ("command", "line"), [("evaluate", "Test: accuracy"), ("finetune", "New subjects, after")]
)
def test_the_commands_read_a_users_table(trained, tmp_path, capsys, restore_logging, command, line):
    toys.write_study(tmp_path / "study.csv", rate_hz=50)
    flags = [
        f"--checkpoint={trained}",
        "--dataset=recordings",
        f"--source={tmp_path / 'study.csv'}",
        "--subjects=bob",
    ]
    assert main([command, *flags, f"--workdir={tmp_path / 'out'}"]) == 0
    assert line in capsys.readouterr().out
    rows = toys.table(tmp_path / "out/predictions.csv")
    assert {row["subject"] for row in rows} == {"bob"}
    assert np.mean([row["label"] == row["predicted"] for row in rows]) > 0.9


def continuous(path):
    """Two people walk for 10 s, jump for 4 s without a label, sit for 10 s and run for 10 s."""
    random, lines = np.random.default_rng(0), ["subject,activity,time,acc_x,acc_y,acc_z"]
    for subject in ("1", "zoe"):
        doing = (("walk", "Walking", 10), ("jump", "", 4), ("sit", "sit", 10), ("run", "run", 10))
        rows = [
            (label, row)
            for name, label, seconds in doing
            for row in toys.motion(name, 50 * seconds, random, 50)
        ]
        lines += [f"{subject},{label},{n / 50},{x},{y},{z}" for n, (label, (x, y, z)) in enumerate(rows)]
    path.write_text("\n".join(lines))
    return path


def test_a_continuous_recording_is_scored_as_predict_labels_it(trained, tmp_path, capsys, restore_logging):
    source = continuous(tmp_path / "study.csv")
    flags = [
        f"--checkpoint={trained}",
        "--dataset=recordings",
        f"--source={source}",
        "--rename_classes=Walking=walk",
    ]
    assert main(["evaluate", *flags, f"--workdir={tmp_path / 'out'}"]) == 0
    score = toys.result(tmp_path / "out")["timeline"]["test"]["as_predicted"]
    assert (score["bouts"], score["seconds"]) == (6, pytest.approx(60, abs=0.2))
    bouts = {"walk": (0, 10), "sit": (14, 24), "run": (24, 34)}
    right_s = sum(
        max(0, min(end_s, bouts[activity][1]) - max(start_s, bouts[activity][0]))
        for _, timeline in harjax.predict_each(trained, source)
        for start_s, end_s, activity, _ in timeline.segments
    )
    assert 0.9 < score["accuracy"] == pytest.approx(right_s / 60, abs=0.01)
    assert "of the time right" in capsys.readouterr().out
    assert "As timelines" in (tmp_path / "out/report.html").read_text()


def test_macro_f1_is_the_mean_over_the_classes_that_the_data_has(trained, tmp_path):
    signal, label, subject = toys.arrays(subjects=["x", "y"])
    label[label == "sit"] = "walk"  # The model will answer with a class that nobody did.
    data = harjax.from_arrays(signal, label, subject, rate_hz=20)
    score = harjax.evaluate(trained, harjax.EvaluateConfig(), tmp_path, data=data)["test"]
    predicted = harjax.load(trained).predict(signal)
    assert "sit" in predicted
    assert score["macro_f1"] == pytest.approx(
        f1_score(label, predicted, labels=["run", "walk"], average="macro")
    )
    assert harjax.compare(tmp_path, tmp_path)["runs"][0]["macro_f1"] == pytest.approx(score["macro_f1"])


def test_a_score_says_how_many_windows_it_leaves_out(trained, tmp_path, capsys, restore_logging):
    toys.write_study(study := tmp_path / "study.csv")
    study.write_text(study.read_text().replace(",run,", ",running,").replace(",sit,", ",sitting,"))
    flags = [f"--checkpoint={trained}", "--dataset=recordings", f"--source={study}", "--stride=16"]
    assert main(["evaluate", *flags, f"--workdir={tmp_path / 'out'}"]) == 0
    left_out = {"windows": 40, "of": 60, "classes": {"running": 20, "sitting": 20}}
    assert toys.result(tmp_path / "out")["left_out"] == left_out
    scores = [line for line in capsys.readouterr().out.splitlines() if "%" in line]
    assert scores and all("(40 of 60 windows left out)" in line for line in scores)
    for name in ("report.html", "predictions.csv"):
        assert "40 of 60 windows left out" in (tmp_path / "out" / name).read_text()
