from pathlib import Path

import pytest

from harjax.cli.main import main
from harjax.storage.remote.paths import as_path


@pytest.mark.parametrize("given", ["gs://b/runs/a", "gs://b//runs/./a/", Path("gs://b/runs/a")])
def test_a_bucket_path_names_as_a_local_one_does(given):
    path = as_path(given)
    assert (str(path), path.name, str(path.parent.parent)) == ("gs://b/runs/a", "a", "gs://b")
    assert str((path / "x.csv").with_suffix(".png")) == "gs://b/runs/a/x.png"
    assert (path / "trials" / "1").relative_to(path).as_posix() == "trials/1"
    with pytest.raises(TypeError):
        Path(path)


@pytest.mark.usefixtures("restore_logging")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["train", "--workdir=az://b/run"], "cannot use az://b/run"),
        (["sweep", "--grid=seed=0,1", "--workdir=file:///run"], "cannot use file:///run"),
        (["train", "--workdir=run", "--dataset=recordings", "--source=ftp://b/a.csv"], "cannot use ftp://"),
        (["export", "--checkpoint=hdfs://b/run"], "cannot use hdfs://"),
        (["predict", "--checkpoint=run", "--source=a.csv", "--output=az://b/a.csv"], "cannot use az://"),
        (["train", "--workdir=gs://"], "cannot use gs://."),
        (["train", "--workdir=s3://b/../run"], "cannot use s3://b/../run"),
        (["train", "--workdir=run", "--data_dir=gs://b/data"], "local --data_dir"),
    ],
)
def test_other_addresses_are_refused_and_leave_nothing(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
