import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import harjax
from tests.harjax import toys
from tests.public.commands import main


def records(workdir):
    """Opens the study as Optuna's own tools do."""
    backend = optuna.storages.journal.JournalFileBackend(str(workdir / "optuna.log"))
    return optuna.load_study(study_name="sweep", storage=optuna.storages.JournalStorage(backend)).trials


def search(workdir, trials, ranges="1:30", grid=None, **options):
    config, drawn = harjax.Config(model="knn"), {"neighbours": ranges}
    return harjax.sweep(
        config, grid or {}, workdir, data=toys.windows(), search=drawn, trials=trials, **options
    )


def drawn(workdir):
    return [record.params["neighbours"] for record in records(workdir)]


def test_settings_are_judged_in_a_shuffled_order_with_the_first_seed_first(tmp_path):
    grid = {"dropout": np.arange(10) / 10, "seed": [0, 1]}
    plan = harjax.sweep(toys.config(devices=1), grid, tmp_path, data=toys.windows(), prune=True, dry_run=True)
    order = [job["trials"][0]["settings"] for job in plan["placement"]]
    assert [point["seed"] for point in order] == [0] * 10 + [1] * 10
    dropouts = [point["dropout"] for point in order[:10]]
    assert dropouts != sorted(dropouts) == list(grid["dropout"])


def test_the_test_subjects_steer_nothing(tmp_path):
    """Their labels are shuffled, and every draw, report and verdict stays the same."""
    signal, labels, subjects = toys.arrays()
    for name in ("true", "shuffled"):
        data = harjax.from_arrays(signal, labels, subjects, rate_hz=toys.RATE_HZ)
        config, rates = toys.config(devices=1, test_subjects="1", epochs=2), {"learning_rate": "1e-4:0.1:log"}
        harjax.sweep(config, {}, tmp_path / name, data=data, search=rates, trials=12, prune=True)
        labels[subjects == 1] = np.random.default_rng(0).permutation(labels[subjects == 1])
    true, shuffled = (
        [(r.params, r.state, r.value, r.intermediate_values) for r in records(tmp_path / name)]
        for name in ("true", "shuffled")
    )
    assert true == shuffled
    assert toys.result(tmp_path / "true")["test"] != toys.result(tmp_path / "shuffled")["test"]
    assert "Validation accuracy over each setting" in (tmp_path / "true/report.html").read_text()


def test_a_larger_budget_and_another_range_add_to_a_search_whose_journal_a_kill_cut_short(tmp_path):
    plan = search(tmp_path / "search", 3, dry_run=True)
    assert not (tmp_path / "search").exists()
    search(tmp_path, 3)
    first = drawn(tmp_path)
    assert first == [trial["settings"]["neighbours"] for job in plan["groups"] for trial in job["trials"]]
    with (tmp_path / "optuna.log").open("ab") as journal:
        journal.write(b'{"op_code":4,"worker')
    assert search(tmp_path, 5, "40:50")["trials"]["done"] == 5
    assert drawn(tmp_path)[:3] == first
    assert min(drawn(tmp_path)[3:]) >= 40
    with pytest.raises(harjax.InputError, match="holds a search of neighbours, not a grid"):
        harjax.sweep(harjax.Config(model="knn"), {"neighbours": [1]}, tmp_path, data=toys.windows())


def test_a_result_that_a_kill_kept_from_the_study_reaches_it_later(tmp_path):
    search(tmp_path, 2)
    lines = (tmp_path / "optuna.log").read_bytes().splitlines(keepends=True)
    (tmp_path / "optuna.log").write_bytes(b"".join(lines[:-1]))
    assert TrialState.RUNNING in [record.state for record in records(tmp_path)]
    search(tmp_path, 2)
    assert [record.state for record in records(tmp_path)] == [TrialState.COMPLETE] * 2


def test_a_small_space_ends_the_search_with_each_setting_tried_once_on_every_repeat(tmp_path):
    result = search(tmp_path, 10, "1:5:2", {"split_seed": [0, 1]})
    assert sorted(drawn(tmp_path)) == [1, 3, 5]
    assert {entry["settings"]["neighbours"]: entry["validation_accuracy"] for entry in result["ranking"]} == {
        record.params["neighbours"]: record.value for record in records(tmp_path)
    }
    assert result["trials"]["done"] == 6


@pytest.mark.usefixtures("restore_logging")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--search=unit=1:5 --trials=2", "Did you mean 'units'"),
        ("--search=units=8:4 --trials=2", "is empty. Put the lower number first"),
        ("--search=units=0:4 --trials=2", "at least 1"),
        ("--search=units=1.5:4 --trials=2", "a whole number"),
        ("--search=units=1:2:3:4 --trials=2", "LOW:HIGH"),
        ("--search=units=16:50:16 --trials=2", "a step that leads from 16 to 50"),
        ("--search=dropout=0:0.5:lin --trials=2", "must end in `log`"),
        ("--search=dropout=0:0.5:log --trials=2", "must start above 0"),
        ("--search=dropout=0:1 --trials=2", "below 1"),
        ("--search=pooling=mean:last --trials=2", "Unknown --pooling"),
        ("--search=seed=0:9 --trials=2", "Give it to --grid"),
        ("--search=devices=1:2 --trials=2", "does not change results"),
        ("--search=units=1:4 --grid=units=8 --trials=2", "not both"),
        ("--search=units=1:4", "such as --trials=30"),
        ("--search=units --trials=2", "such as --search=units="),
        ("--trials=2 --grid=seed=0,1", "needs settings to draw"),
        ("--prune --grid=seed=0,1", "this grid has only one"),
        ("--search=svm_c=1:2 --trials=2", "No model of this sweep"),
        ("--grid=units=8:64", "give --search=units=8:64 and --trials"),
        ("--shard=any", "takes auto"),
    ],
)
def test_a_bad_search_gets_one_message_before_anything_is_made(tmp_path, capsys, flags, message):
    assert main(["sweep", *flags.split(), f"--workdir={tmp_path}/sweep"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "sweep").exists()
