import numpy as np
import pytest

from datasets_builders.simulation.shl_challenge import write_challenge
from tests.harjax import toys
from tests.public.commands import main

pytestmark = pytest.mark.usefixtures("restore_logging")

PEOPLE = ["--dataset=nmha/simulated", "--simulated_subjects=6", "--window=100", "--rate_hz=40"]
MINE = '''"""My own study."""
def run(study):
    axes = study.axes(units=[1, 2], layers=[1], seed=[0])
    study.table("sizes", "Sizes", [{"units": n, "twice": [2 * n - 1.0, 2 * n + 1.0]} for n in axes["units"]])
    return {"axes": axes, "dropout": study.config({"dropout": 0.5}, {"dropout": 0.25}).dropout}
'''


def experiment(name, workdir, *flags):
    return main(["experiment", f"--experiment={name}", f"--workdir={workdir}", "--devices=1", *flags])


def quick(name, workdir, *flags, caveat="simulated quick"):
    """Runs a study, and returns its tables' rows by name."""
    assert experiment(name, workdir, "--quick", *flags) == 0
    tables = {name: table["rows"] for name, table in toys.result(workdir)["tables"].items()}
    for table in tables:
        assert toys.table(workdir / f"{table}.csv")[0]["caveat"] == caveat
    assert "simulated" in (workdir / "report.html").read_text()
    return tables


def test_experiments_are_listed_and_a_users_own_file_runs(tmp_path, capsys):
    assert main(["experiment"]) == 0
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert listed == [
        "alawneh2020",
        "benchmark",
        "hernandez2019",
        "liu2016",
        "pretrain",
        "shl2020",
        "tao2016",
        "zhao2020",
    ]
    assert main(["experiment", "--experiment=shl202"]) == 2
    assert "Did you mean 'shl2020'" in capsys.readouterr().err
    (mine := tmp_path / "mine.py").write_text(MINE)
    assert experiment(mine, tmp_path / "w", "--grid=units=3,5", "--layers=2", "--quick") == 0
    assert "| 5     | 10.00 ± 1.41 |" in capsys.readouterr().out
    result = toys.result(tmp_path / "w")
    assert (result["title"], result["dropout"]) == ("My own study", 0.25)
    assert result["axes"] == {"units": [3, 5], "layers": [2], "seed": [0]}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--grid=dropout=0,0.1"], "This study varies units, layers, seed"),
        (["--grid=units=1,2", "--units=3"], "not both"),
        (["--quick"], "--quick was False, now True"),
    ],
)
def test_flags_that_a_study_cannot_honour_are_refused(tmp_path, capsys, flags, message):
    (mine := tmp_path / "mine.py").write_text(MINE)
    assert experiment(mine, tmp_path / "w") == 0
    assert experiment(mine, tmp_path / "w", *flags) == 2
    assert message in capsys.readouterr().err


@pytest.mark.thorough
def test_tao2016_tests_every_size_and_model_on_the_same_people(tmp_path):
    tables = quick("tao2016", tmp_path, *PEOPLE, "--epochs=2")
    runs = {path.name: toys.result(path) for path in tmp_path.glob("*-seed0")}
    assert len(runs) == 6
    assert len({tuple(result["subjects"]["test"]) for result in runs.values()}) == 1
    assert [row["people"] for row in tables["features"]] == [3, 5]
    whole = runs["mblstm-share1.00-seed0"]
    errors = tables["models-5"][-1]
    assert errors["SVM"] == [pytest.approx(100 - 100 * runs["svm-share1.00-seed0"]["test"]["accuracy"])]
    assert errors["MBLSTM"] == [pytest.approx(100 - 100 * whole["test"]["accuracy"])]
    assert errors["BLSTM"] == tables["features"][-1]["two_directional"]
    assert [row["shots"] for row in tables["shots"] if row["5 people"]] == [0, 1, 2]


@pytest.mark.thorough
def test_liu2016_has_a_row_a_block_and_resumes(tmp_path):
    flags = [*PEOPLE, "--block_size=60", "--mapping=tree"]
    tables = quick("liu2016", tmp_path, *flags)
    assert [row["learner"] for row in tables["learners"]] == ["WDT", "PDT", "PANN", "BANN"]
    assert len(tables["accuracy"]) == len(toys.table(tmp_path / "wdt-seed0/metrics.csv")) > 2
    assert (tmp_path / "time.png").read_bytes().startswith(b"\x89PNG")
    assert quick("liu2016", tmp_path, *flags) == tables  # The very times, so nothing was learned again.


def test_alawneh2020_labels_the_leaking_split_and_gives_no_published_figure_for_other_data(tmp_path):
    (row,) = quick("alawneh2020", tmp_path, *PEOPLE, caveat="simulated some runs leaking quick")["accuracy"]
    assert list(row)[1:] == [
        f"{m} {s}" for s in ("by window, leaking", "by subject") for m in ("LSTM", "BLSTM")
    ]
    leaking = toys.result(tmp_path / "nmha-simulated-blstm-window-seed0")
    assert leaking["leaking"]
    assert row["BLSTM by window, leaking"] == [100 * leaking["test"]["accuracy"]]


def test_hernandez2019_reports_each_network_of_the_grid(tmp_path):
    tables = quick("hernandez2019", tmp_path, *PEOPLE, "--units=8")
    assert [(row["layers"], row["units"]) for row in tables["networks"]] == [(1, 8), (2, 8)]
    best = max(tables["networks"], key=lambda row: row["validation, %"])
    counts = np.array([list(row.values())[1:] for row in tables["confusion"]])
    assert best["test, %"] == [pytest.approx(100 * counts.trace() / counts.sum())]


@pytest.mark.thorough
def test_zhao2020_transfers_the_dense_network_to_its_test_subjects(tmp_path):
    tables = quick("zhao2020", tmp_path, *PEOPLE)
    assert [row["model"] for row in tables["networks"]] == ["residual_indrnn", "dense_indrnn"]
    transfer = toys.result(tmp_path / "dense_indrnn-seed0-epochs3-transfer")
    assert transfer["subjects"]["new"] == toys.result(tmp_path / "dense_indrnn-seed0")["subjects"]["test"]
    assert tables["transfer"][-1]["new subjects"] == [100 * transfer["new_subjects"]["after"]["accuracy"]]


@pytest.mark.thorough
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


def test_the_benchmark_scores_every_model_on_the_same_people_and_keeps_its_times(tmp_path):
    flags = [*PEOPLE, "--grid=model=forest,knn"]
    tables = quick("benchmark", tmp_path, *flags)
    forest, knn = (toys.result(tmp_path / f"own-{model}-0") for model in ("forest", "knn"))
    assert forest["subjects"] == knn["subjects"]
    assert [len(forest["subjects"][part]) for part in ("train", "validation", "test")] == [5, 0, 1]
    assert tables["macro_f1"][0]["knn"] == [pytest.approx(100 * knn["test"]["macro_f1"])]
    before = (tmp_path / "own-forest-0.json").read_text()
    assert quick("benchmark", tmp_path, *flags) == tables
    assert (tmp_path / "own-forest-0.json").read_text() == before
