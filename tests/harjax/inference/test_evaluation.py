import numpy as np
import pytest

import harjax
from harjax.cli.main import main
from tests.harjax import toys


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
    assert result["warnings"] == ["Left out 7 windows of classes that the model does not know: JUMP."]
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
