"""`predict` on a folder, and the clock times of timelines."""

import jax
import numpy as np
import pytest

import harjax
from harjax.cli.main import main
from harjax.inference import trained_model
from tests.datasets_builders import device_files
from tests.datasets_builders.samples import G, sensor_table, table, write, zipped
from tests.harjax import toys


def signal(activity, seconds=10, rate_hz=20):
    return toys.motion(activity, seconds * rate_hz, np.random.default_rng(0), rate_hz)


def recording(activity, seconds=10):
    return sensor_table("time,x,y,z", np.arange(seconds * 20) / 20, signal(activity, seconds))


DAYS = {
    "a/day.csv": recording("walk"),
    "b/day.csv": recording("run", 300),
    "totals.csv": recording("sit", 3),
    "export.zip": zipped({"Accelerometer.csv": recording("sit")}),
}
BAD = {
    "cut.zip": DAYS["export.zip"][:99],
    "empty.csv": "",
    "text.csv": recording("walk").replace("0.5,", "half,"),
    "short.csv": "".join(recording("walk").splitlines(True)[:12]),
    "twice.csv": recording("walk").replace("time", "x", 1),
}


@pytest.mark.parametrize(("output", "totals"), [("out.csv", "out.totals.csv"), ("out", "out/totals.csv")])
def test_each_recording_gets_a_timeline_and_a_bad_file_stops_none(
    trained, tmp_path, capsys, restore_logging, output, totals
):
    source = write(tmp_path, DAYS | BAD)
    flags = ["predict", f"--checkpoint={trained}", f"--source={source}", f"--output={source / output}"]
    assert main(flags) == 1
    errors, rows = capsys.readouterr().err, toys.table(source / totals)
    assert all(f"No timeline of {name[:-4]}" in errors for name in BAD)
    found = {row["recording"]: row["activity"] for row in rows if float(row["share"]) > 0.5}
    assert found == {"a/day": "walk", "b/day": "run", "totals (2)": "sit", "export": "sit"}
    assert all(toys.table(source / "out" / f"{name}.csv") for name in found)
    assert main(flags) != 0 and "--overwrite" in capsys.readouterr().err
    for name in BAD:
        (source / name).unlink()
    assert main([*flags, "--overwrite", "--plots"]) == 0  # Its own output is no recording.
    assert toys.table(source / totals) == rows and (source / "out/a/day.png").exists()


def test_a_folder_compiles_once_and_agrees_with_single_files(trained, tmp_path, caplog):
    source = write(tmp_path, DAYS)
    trained_model._compiled.cache_clear()
    with jax.log_compiles():
        timelines = dict(harjax.predict_each(trained, source))
    assert sum(message.startswith("Compiling") for message in caplog.messages) == 1
    for name in ("a/day", "b/day"):
        alone = harjax.predict(trained, source / f"{name}.csv").segments
        assert [each[:3] for each in timelines[name].segments] == [each[:3] for each in alone]
    with pytest.raises(harjax.InputError, match="predict_each"):
        harjax.predict(trained, source)


def test_the_people_of_one_table_get_a_timeline_each_within_the_folder(trained, tmp_path, restore_logging):
    rows = [[who, at / 20, *own] for who in ("ann", "../../bob") for at, own in enumerate(signal("walk"))]
    source = write(tmp_path / "all.csv", table(rows, ["subject", "time", *"xyz"]))
    assert (
        main(["predict", f"--checkpoint={trained}", f"--source={source}", f"--output={tmp_path / 'out'}"])
        == 0
    )
    written = sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.csv"))
    assert written == ["all.csv", "out/all/_/_/bob.csv", "out/all/ann.csv", "out/totals.csv"]


def test_a_description_serves_a_part_of_its_study(trained, tmp_path):
    study = 'rate_hz = 20\n[[files]]\nlayout = "{subject}/{activity}.dat"\n'
    study += 'headers = "acc_x=3,acc_y=2,acc_z=1"\ncounts_per_g = 64'
    text = table(signal("run")[:, ::-1] * 64 / G, [])
    write(
        tmp_path, {"study.toml": study + '\n[[files]]\nlayout = "*.gyro"', "p1/a.dat": text, "p1/b.dat": text}
    )
    config = harjax.PredictConfig(study=tmp_path / "study.toml")
    timelines = [
        harjax.predict(trained, tmp_path / "p1/a.dat", config),
        *dict(harjax.predict_each(trained, tmp_path)).values(),
    ]
    assert [list(each.seconds_by_activity()) for each in timelines] == [["run"]] * 3


TIME, WALK = np.arange(200) / 20, signal("walk")


def stamped(form, header="time"):
    return table(
        [[*form.format(at, 1709625600 + at).split("|"), *own] for at, own in zip(TIME, WALK, strict=True)],
        [*header.split("|"), *"xyz"],
    )


CLOCKS = {
    "local.csv": (stamped("2024-03-05 08:00:{:06.3f}"), "2024-03-05T08:00:00.000"),
    "zone.csv": (stamped("2024-03-05T08:00:{:06.3f}-05:00"), "2024-03-05T08:00:00.000-05:00"),
    "epoch.csv": (stamped("{1}"), "2024-03-05T08:00:00.000+00:00"),
    "beside.csv": (stamped("{0}|{1}", "seconds|timestamp"), "2024-03-05T08:00:00.000+00:00"),
    "no date.csv": (stamped("08:00:{:06.3f}"), "08:00:00.000"),
    "day or month.csv": (stamped("05/03/2024 08:00:{:06.3f}"), "08:00:00.000"),
    "days.csv": (sensor_table("time,x,y,z", 45356 + 1 / 3 + TIME / 86400, WALK), "2024-03-05T08:00:00.000"),
    "wrist.cwa": (device_files.cwa(signal("walk", rate_hz=100) / G), "2024-03-05T08:00:00.000"),
    "phyphox": (
        {
            "Accelerometer.csv": recording("walk"),
            "meta/time.csv": "event,experiment time,system time\nSTART,0,1709625600\n",
        },
        "2024-03-05T08:00:00.000+00:00",
    ),
    "from zero.csv": (recording("walk"), None),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_timeline_has_the_clock_times_that_its_file_has(trained, tmp_path, name):
    content, began = CLOCKS[name]
    timeline = harjax.predict(trained, write(tmp_path / name, content))
    (segment,) = timeline.segments
    assert timeline.clock_times(segment) == (
        began and (began, began.replace("00.000", f"{segment.end_s:06.3f}"))
    )


def test_clock_times_follow_rows_out_of_order_across_a_gap(trained, tmp_path, restore_logging):
    time = 1709625600 + np.concatenate([TIME + 60, TIME + 3600])
    source = write(
        tmp_path / "a.csv",
        sensor_table("time,x,y,z", time[200:400], WALK) + table(np.c_[time[:200], WALK], [])[1:],
    )
    assert (
        main(["predict", f"--checkpoint={trained}", f"--source={source}", f"--output={tmp_path / 't.csv'}"])
        == 0
    )
    rows = [(row["start_s"], row["start_time"][11:19]) for row in toys.table(tmp_path / "t.csv")]
    assert rows == [("0", "08:01:00"), ("3540", "09:00:00")]


def test_an_apps_uncalibrated_file_gives_the_gravity_that_a_model_needs(trained, tmp_path):
    def file(values):
        return sensor_table("seconds_elapsed,x,y,z", TIME, values)

    files = {
        "Accelerometer.csv": file(WALK.mean(axis=0) - WALK),
        "AccelerometerUncalibrated.csv": file(-WALK / G),
    }
    assert list(harjax.predict(trained, write(tmp_path, files)).seconds_by_activity()) == ["walk"]


def test_vigour_under_a_stated_unit_draws_no_advice_about_units(trained, tmp_path):
    jumping = (signal("run") - signal("run").mean(axis=0)) * 3 + [0, 26, 0]
    timeline = harjax.predict(
        trained, write(tmp_path / "a.csv", sensor_table("t,x (m/s2),y (m/s2),z (m/s2)", TIME, jumping))
    )
    assert not any("unit" in warning.replace("--time_unit", "") for warning in timeline.warnings)
