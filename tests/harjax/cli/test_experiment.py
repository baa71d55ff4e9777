import numpy as np
import pytest

from datasets_builders.simulation.shl_challenge import write_challenge
from harjax.cli.main import main
from tests.harjax import toys

pytestmark = pytest.mark.usefixtures("restore_logging")


def test_experiments_are_listed_and_a_users_own_file_runs(tmp_path, capsys):
    assert main(["experiment"]) == 0
    assert capsys.readouterr().out.startswith("shl2020")
    assert main(["experiment", "--experiment=shl202"]) == 2
    assert "Did you mean 'shl2020'" in capsys.readouterr().err
    (tmp_path / "mine.py").write_text(
        "def run(workdir, overrides, quick):\n    print(workdir, overrides, quick)\n"
    )
    assert (
        main(["experiment", f"--experiment={tmp_path / 'mine.py'}", "--workdir=w", "--units=3", "--quick"])
        == 0
    )
    assert capsys.readouterr().out == "w {'units': 3} True\n"


def test_shl2020_runs_on_simulated_files_finds_the_planted_group_and_resumes(tmp_path):
    hidden = write_challenge(tmp_path / "shl", train=32, validation=64, test=16, test_position="Torso")
    flags = ["experiment", "--experiment=shl2020", f"--source={tmp_path / 'shl'}", "--quick", "--devices=1"]
    assert main([*flags, f"--workdir={tmp_path / 'run'}"]) == 0
    result, submission = toys.result(tmp_path / "run"), np.loadtxt(tmp_path / "run/submission.txt", int)
    assert (result["group"], result["features"]) == ("hips-torso", ["spectrum"])
    assert result["position_groups"]["hips-torso"] > 0.8
    assert submission.shape == (16, 500)
    assert np.mean(submission == hidden[:, None]) > 0.5  # The lines are in the frames' order.
    stages = [
        path
        for path in (tmp_path / "run").glob("**/checkpoints/*")
        if not path.parent.parent.name.startswith("transfer")
    ]
    assert main([*flags, f"--workdir={tmp_path / 'run'}"]) == 0
    assert all(path.exists() for path in stages)
    assert toys.result(tmp_path / "run") == result
