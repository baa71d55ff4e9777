import json
import tomllib

import numpy as np
import pytest

from harjax.cli.main import main
from tests.datasets_builders import clip_files
from tests.datasets_builders.samples import G, sensor_table, swinging, table, write, zipped

TIME = np.arange(200) / 50
ACC, GYRO = swinging(TIME)
PLAIN, TURNS = (
    sensor_table("time,x,y,z", TIME * 1000, ACC / G),
    sensor_table("time,x,y,z", TIME, np.degrees(GYRO)),
)


def each(files):
    return {
        path.format(s=s, a=a): text
        for path, text in files.items()
        for s in ("p1", "p2")
        for a in ("sit", "walk")
    }


STUDIES = {
    "folders": (each({"{s}/{a}/take 1.csv": PLAIN}), [], 1),
    "a file a sensor": (each({"{a}/{s}_acc.csv": PLAIN, "{a}/{s}_gyro.csv": TURNS}), [], 2),
    "two units": (
        each({"{s}/{a}/old.csv": PLAIN, "{s}/{a}/new.csv": sensor_table("t,ax,ay,az", TIME, ACC)}),
        [],
        2,
    ),
    "exports": (each({"{s}/{a}.zip": zipped({"Accelerometer.csv": PLAIN, "Gyroscope.csv": TURNS})}), [], 2),
    "flags": (
        each({"{a}-{s}.txt": table(np.c_[ACC, -ACC], [], " ")}),
        [
            "--layout={activity}-{subject}",
            "--rate_hz=50",
            "--window=50",
            "--headers=a.acc_x=1,a.acc_y=2,a.acc_z=3,b.acc_x=4,b.acc_y=5,b.acc_z=6",
        ],
        1,
    ),
    "intervals": (each({"{s}.csv": PLAIN, "{s}_labels.csv": "label,start,end\nwalk,0,3000\n"}), [], 1),
    "windows": ({"a.ts": clip_files.ts()}, ["--rate_hz=10"], 1),
}


@pytest.fixture
def inspected(capsys, restore_logging):
    def inspected(source, *flags):
        assert main(["inspect", *flags, f"--source={source}", "--json"]) == 0
        return {key: value for key, value in json.loads(capsys.readouterr().out).items() if key != "notes"}

    return inspected


@pytest.mark.parametrize("name", STUDIES)
def test_a_draft_reads_as_the_flags_did_and_has_its_doubts(tmp_path, inspected, name):
    files, flags, kinds = STUDIES[name]
    before = inspected(write(tmp_path, files), *flags, "--write_study")
    text = (tmp_path / "study.toml").read_text()
    assert inspected(tmp_path) == before and len(tomllib.loads(text)["files"]) == kinds
    assert all(
        "  # " in line for line in text.splitlines() if line.startswith(("acc_unit", "acc_sign", "gravity"))
    )
    assert "acc_unit" in text
    assert main(["inspect", f"--source={tmp_path}", "--json", "--write_study"]) != 0
    assert (tmp_path / "study.toml").read_text() == text


def test_a_study_that_is_refused_gets_an_outline_to_fill_in(tmp_path, inspected):
    source, study = (
        write(tmp_path / "a.zip", zipped(each({"{s}_{a}.txt": table(np.c_[TIME, ACC], [], " ")}))),
        tmp_path / "a.toml",
    )
    assert main(["inspect", f"--source={source}", "--json", f"--write_study={study}"]) != 0
    study.write_text(study.read_text().replace("# headers = { time", "headers = { time"))
    found = inspected(source, f"--study={study}")
    assert (found["subjects"], found["classes"], found["seconds"]) == (["p1", "p2"], ["sit", "walk"], 16)
