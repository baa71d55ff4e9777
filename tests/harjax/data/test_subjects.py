import dataclasses

import numpy as np
import pytest

from harjax.cli.main import main
from harjax.data.subjects import doubt_about
from tests.datasets_builders.samples import sensor_table, write
from tests.harjax import toys


@pytest.mark.parametrize(
    ("name", "doubted"), [("anna{}", False), ("{}", False), ("day{}", True), ("2024-03-0{}", True)]
)
def test_one_recording_of_several_classes_is_doubted_only_under_a_recordings_name(name, doubted):
    windows = toys.windows()
    names = np.array([name.format(subject) for subject in windows.subject])
    own = dataclasses.replace(windows, subject=names, file=names, session=windows.subject.astype(int))
    assert bool(doubt_about(own)) == doubted


def test_uploads_that_a_layout_makes_into_people_are_marked_on_the_scores_line(
    tmp_path, capsys, restore_logging
):
    random, time = np.random.default_rng(0), np.arange(100) / 20
    files = {
        f"{activity}.{upload}{activity[0]}.csv": sensor_table(
            "time,x,y,z", time, toys.motion(activity, 100, random)
        )
        for activity in toys.CLASSES
        for upload in range(6)
    }
    flags = [
        "train",
        "--dataset=recordings",
        f"--source={write(tmp_path / 'uploads', files)}",
        "--model=knn",
        "--window=20",
    ]
    assert main([*flags, "--layout={activity}.{subject}.csv", f"--workdir={tmp_path / 'a'}"]) == 0
    printed = capsys.readouterr()
    assert "(subjects may not be people)" in next(
        line for line in printed.out.splitlines() if line.startswith("Test")
    )
    assert (
        "18 of the 18 subjects have only one class" in printed.err
        and toys.result(tmp_path / "a")["doubtful_subjects"]
    )
    assert main([*flags, "--layout={activity}.*", "--split=recording", f"--workdir={tmp_path / 'b'}"]) == 0
    assert "doubtful_subjects" not in toys.result(tmp_path / "b")
