import datetime
import tempfile

import numpy as np
import polars as pl
import pytest

import harjax
from tests.harjax import toys
from tests.public.commands import main


def write(path, rate_hz=20, unit="m/s^2", scale=1.0, offset=0.0):
    """10 s of walking and 10 s of running, a gap of 10 s, and 10 s of sitting."""
    random = np.random.default_rng(0)
    signal = np.concatenate(
        [toys.motion(name, 10 * rate_hz, random, rate_hz) for name in ("walk", "run", "sit")]
    )
    time = 500 + np.arange(len(signal)) / rate_hz + 10 * (np.arange(len(signal)) >= 20 * rate_hz)
    header = ",".join(["Time (s)", *(f"Acceleration {axis} ({unit})" for axis in "xyz")])
    np.savetxt(
        path, np.column_stack([time, (signal + offset) * scale]), delimiter=",", header=header, comments=""
    )
    return path


@pytest.mark.parametrize("form", [{}, {"rate_hz": 100, "unit": "g", "scale": 1 / 9.80665}])
def test_a_recording_becomes_its_timeline_at_any_rate_and_unit(trained, tmp_path, form):
    timeline = harjax.predict(trained, write(tmp_path / "a.csv", **form), harjax.PredictConfig(smooth_s=5))
    assert [segment.activity for segment in timeline.segments] == ["walk", "run", "sit"]
    np.testing.assert_allclose(
        [segment[:2] for segment in timeline.segments], [(0, 10), (10, 20), (30, 40)], atol=0.5
    )
    assert timeline.seconds_by_activity() == pytest.approx(dict.fromkeys(toys.CLASSES, 10), abs=0.5)
    assert not timeline.warnings


def test_the_command_writes_its_files_and_replaces_none_unasked(trained, tmp_path, capsys, restore_logging):
    flags = [
        "predict",
        f"--checkpoint={trained}",
        f"--source={write(tmp_path / '$a$.csv')}",
        f"--output={tmp_path / 't.csv'}",
    ]
    assert main(flags) == 0
    assert "(unlabelled)  0:00:10" in capsys.readouterr().out
    assert list(toys.table(tmp_path / "t.csv")[0]) == ["start_s", "end_s", "activity", "confidence"]
    assert sum(float(row["share"]) for row in toys.table(tmp_path / "t.totals.csv")) == pytest.approx(
        0.75, abs=0.01
    )
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    assert main(flags) == 2
    assert main([*flags, "--overwrite"]) == 0
    assert main([*flags, "--overwrite", f"--output={tmp_path / '$a$.csv'}"]) == 2


def test_a_timeline_with_nothing_labelled_is_still_written(trained, tmp_path, capsys, restore_logging):
    flags = [
        f"--checkpoint={trained}",
        f"--source={write(tmp_path / 'a.csv')}",
        f"--output={tmp_path / 't.csv'}",
    ]
    assert main(["predict", *flags, "--min_confidence=1"]) == 0
    assert "(unlabelled)  0:00:40  100%" in capsys.readouterr().out
    assert toys.table(tmp_path / "t.csv") == []


def test_a_missing_recording_or_an_empty_checkpoint_is_not_guessed_at():
    with pytest.raises(harjax.InputError, match=r'predict\(source="walk.csv"\)'):
        harjax.predict("walk.csv")
    with pytest.raises(harjax.InputError, match="--checkpoint is empty"):
        harjax.predict("", "walk.csv")


def test_unusable_recordings_are_refused(trained, tmp_path):
    with pytest.raises(harjax.InputError, match="needs acceleration with gravity"):
        harjax.predict(
            trained,
            write(tmp_path / "a.csv", offset=-9.0, scale=0.1),
            harjax.PredictConfig(gravity="removed"),
        )
    (tmp_path / "short.csv").write_text("\n".join(write(tmp_path / "a.csv").read_text().splitlines()[:12]))
    with pytest.raises(harjax.InputError, match="holds one window"):
        harjax.predict(trained, tmp_path / "short.csv")


def test_a_flipped_recording_is_warned_of(trained, tmp_path):
    (warning,) = harjax.predict(trained, write(tmp_path / "a.csv", scale=-1)).warnings
    assert "--acc_sign" in warning


def test_a_stream_needs_to_know_how_long_activities_last(trained):
    model = harjax.load(trained)  # Its windows are unrelated.
    with pytest.raises(harjax.InputError, match="Give smooth_s"):
        harjax.StreamingPredictor(model, delay_s=2)
    with pytest.raises(harjax.InputError, match="needs delay_s"):
        harjax.StreamingPredictor(model, smooth_s=10)
    assert harjax.StreamingPredictor(model, delay_s=2, smooth_s=10).delay_s == 2


@pytest.fixture(params=["polars", "pandas"])
def frames(request):
    return pytest.importorskip(request.param)


def test_a_data_frame_gives_the_timeline_of_its_csv(trained, tmp_path, frames):
    path = write(tmp_path / "a.csv", rate_hz=100, unit="g", scale=1 / 9.80665)
    table = harjax.predict(harjax.load(trained), frames.read_csv(path)).table()
    assert table == harjax.predict(trained, path).table()
    assert set(table["activity"]) == set(toys.CLASSES)


@pytest.mark.parametrize("zone", ["", "+00:00", "+02:00"])
def test_a_data_frame_keeps_its_clock_times(trained, tmp_path, frames, zone):
    began = datetime.datetime.fromisoformat(f"2024-03-05T08:00:00{zone}")
    times = [began + datetime.timedelta(seconds=step / 20) for step in range(200)]
    walk = toys.motion("walk", 200, np.random.default_rng(0))
    frame = frames.DataFrame({"time": times, **dict(zip("xyz", walk.T, strict=True))})
    if frames is pl and zone:
        frame = frame.with_columns(pl.col("time").dt.convert_time_zone(f"Etc/GMT-{int(zone[1:3])}"))
    assert harjax.predict(trained, frame).table()["start_time"] == [f"2024-03-05T08:00:00.000{zone}"]


def test_an_array_is_acceleration_at_the_rate_that_is_given(trained):
    walk = toys.motion("walk", 500, np.random.default_rng(0), 50)
    timeline = harjax.predict(trained, walk, harjax.PredictConfig(rate_hz=50))
    assert timeline.seconds_by_activity() == pytest.approx({"walk": 10}, abs=0.5)
    with pytest.raises(harjax.InputError, match="rate_hz") as refusal:
        harjax.predict(trained, walk)
    assert tempfile.gettempdir() not in str(refusal.value)
    with pytest.raises(harjax.InputError, match=r"\[samples, columns\]"):
        harjax.predict(trained, walk[None])


def test_each_recording_of_a_mapping_keeps_its_name_and_a_bad_one_stops_none(trained, tmp_path):
    path, run = write(tmp_path / "a.csv"), toys.motion("run", 200, np.random.default_rng(0))
    recordings = {"gyro": {"time": np.arange(200) / 20, "acc": run}, "bad": {"name": ["ann"]}, "file": path}
    timelines = dict(harjax.predict_each(trained, recordings))
    assert list(timelines["gyro"].seconds_by_activity()) == ["run"]
    assert isinstance(timelines["bad"], harjax.InputError)
    assert timelines["file"].segments == harjax.predict(trained, path).segments


@pytest.mark.parametrize("min_confidence", [0, 1])
def test_a_timelines_table_is_its_csv(trained, tmp_path, frames, restore_logging, min_confidence):
    source, output = write(tmp_path / "a.csv"), tmp_path / "t.csv"
    flags = [f"--checkpoint={trained}", f"--source={source}", f"--output={output}"]
    assert main(["predict", *flags, f"--min_confidence={min_confidence}"]) == 0
    timeline = harjax.predict(trained, source, harjax.PredictConfig(min_confidence=min_confidence))
    ours, written = frames.DataFrame(timeline.table()), frames.read_csv(output)
    assert isinstance(timeline, harjax.Timeline) and list(ours.columns) == list(written.columns)
    assert ours.to_numpy().tolist() == written.to_numpy().tolist()
