import pytest

import harjax
from tests.datasets_builders.conftest import real_data  # noqa: F401
from tests.harjax import toys
from tests.public.test_experiment import experiment

pytestmark = pytest.mark.usefixtures("restore_logging")


def test_alawneh2020_runs_unimibs_tasks_and_says_when_wisdm_cannot_be_had(tmp_path, monkeypatch):
    def load(config):
        if config.dataset == "wisdm/v1.1":
            assert config.source is None
            raise harjax.InputError("The download failed.")
        return toys.windows()

    monkeypatch.setattr("harjax.studies.study.load_dataset", load)
    assert (
        experiment("alawneh2020", tmp_path, "--quick", "--source=u.zip", "--model=lstm", "--split=subject")
        == 0
    )
    result = toys.result(tmp_path)
    assert [row["task"][7:] for row in result["tables"]["accuracy"]["rows"]] == ["af2", "f8", "a9", "af17"]
    assert "WISDM is left out" in result["notes"][0]


def test_the_benchmark_finds_archives_by_name_and_names_those_it_lacks(tmp_path, real_data, capsys):  # noqa: F811
    (folder := tmp_path / "archives").mkdir()
    assert experiment("benchmark", tmp_path / "w", f"--source={folder}") == 2
    assert "holds none of the datasets" in capsys.readouterr().err
    (folder / "UniMiB-SHAR.zip").symlink_to(real_data / "unimib_4_subjects.zip")
    assert experiment("benchmark", tmp_path / "w", f"--source={folder}", "--model=forest", "--trees=3") == 0
    result = toys.result(tmp_path / "w")
    assert [(row["dataset"], len(row["forest"])) for row in result["tables"]["macro_f1"]["rows"]] == [
        ("UniMiB", 3)
    ]
    assert any(note.startswith("DSADS is left out") for note in result["notes"])
