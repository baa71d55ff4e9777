import pytest

from datasets_builders.options import ReadOptions
from datasets_builders.prepared import catalogue, load
from harjax.cli.main import main
from tests.datasets_builders.samples import study_rows, table, write

pytestmark = pytest.mark.usefixtures("restore_logging")


def test_the_disk_is_shown_and_only_the_named_copies_are_removed(tmp_path, capsys):
    source, root = write(tmp_path / "study.csv", table(study_rows())), tmp_path / "data"
    for window in (50, 60):
        load("recordings", source=source, data_dir=root, options=ReadOptions(window=window))
    load("nmha", data_dir=root, options=ReadOptions(simulated_subjects=1))
    foreign = write(root / "recordings/default-theirs/1.0.0/data.tfrecord", "")
    size = sum(path.stat().st_size for path in root.glob("recordings/*/1.0.0/*"))

    assert main(["datasets", f"--data_dir={root}"]) == 0
    assert f"recordings 2 {size / 1e3:.1f} kB" in " ".join(capsys.readouterr().out.split())
    assert main(["datasets", f"--data_dir={root}", "--remove=recordings,hpat"]) == 2
    assert main(["datasets", f"--data_dir={root}", "--remove=recordings"]) == 0
    assert "Removed 2 prepared copies" in capsys.readouterr().out
    assert [entry.name for entry in catalogue(root) if entry.prepared] == ["nmha/simulated"]
    assert foreign.exists() and len(
        load("recordings", source=source, data_dir=root, options=ReadOptions(window=50))
    )
