import dataclasses

import numpy as np
import pytest
from scipy import signal as filters

import harjax
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import at_position, channel_names
from harjax.config.data import TargetSettings
from harjax.data.conversion import Conversion
from harjax.data.matching import matched
from tests.datasets_builders.samples import dsads_files, write
from tests.harjax import toys


def schema(*sensors, **changes):
    return Schema(
        **{"channels": channel_names(sensors), "classes": toys.CLASSES, "rate_hz": 50, "window": 128}
        | changes
    )


def convert(source, target, signal):
    return Conversion(source, target, target.channels)(np.float32(signal))


def match(data, config=None, target=None, **settings):
    return matched(
        TargetSettings(**settings),
        data,
        (config or toys.config()).resolved(),
        target or toys.windows().schema,
    )


def test_body_acceleration_is_what_a_butterworth_filter_leaves():
    total = np.random.default_rng(0).normal(size=(128, 3)).cumsum(axis=0)
    endless = np.pad(total, ((2560, 2560), (0, 0)), mode="symmetric")
    gravity = filters.sosfiltfilt(filters.butter(3, 0.3, fs=50, output="sos"), endless, axis=0)[2560:-2560]
    converted = convert(schema("acc"), schema("body_acc", "gravity", "acc"), [total])[0]
    np.testing.assert_allclose(converted, np.hstack([total - gravity, gravity, total]), atol=0.01)
    np.testing.assert_allclose(
        convert(schema("acc"), schema("acc", gravity=False), [total])[0], total - gravity, atol=0.01
    )


@pytest.mark.parametrize("rate_hz", [40, 100, 130])
def test_ready_cut_windows_are_resampled_and_cropped_about_their_middle(rate_hz):
    def wave(time):
        return np.sin(2 * np.pi * time)[:, None] * [1, 2, 3]

    source = schema("acc", rate_hz=rate_hz, window=4 * rate_hz)
    converted = convert(source, schema("acc"), [wave(np.arange(4 * rate_hz) / rate_hz)])[0]
    np.testing.assert_allclose(converted, wave((36 + np.arange(128)) / 50), atol=0.02)


def test_the_models_moving_average_is_taken_once():
    spike = np.zeros((1, 128, 3))
    spike[0, 10] = 5
    assert convert(schema("acc"), schema("acc", smoothing=5), spike)[0, 7:14, 0] == pytest.approx(
        [0, 1, 1, 1, 1, 1, 0]
    )
    np.testing.assert_array_equal(
        convert(schema("acc", smoothing=5), schema("acc", smoothing=5), spike), spike
    )


def test_windows_too_short_are_refused():
    with pytest.raises(harjax.InputError, match=r"last 1\.28 s, and the model needs 2\.56 s"):
        Conversion(schema("acc", rate_hz=100), schema("acc"), [])


def test_channels_and_classes_match_by_name():
    signal, label, subject = toys.arrays(subjects=[1], each=1)
    names = np.array(["Jogging", "SIT", "walks"])
    data = harjax.from_arrays(
        signal[..., ::-1], names, subject, rate_hz=20, channels=["acc_z", "acc_y", "acc_x"]
    )
    windows = match(data, rename_classes=["Jogging=run"])
    np.testing.assert_array_equal(windows.signal, signal)
    assert [windows.schema.classes[index] for index in windows.label] == [*label[:2], "walks"]
    assert "--rename_classes=walks=walk" in " ".join(windows.notes)


def test_only_the_sensors_that_the_features_read_are_needed():
    target = dataclasses.replace(toys.windows().schema, channels=channel_names(["acc", "gyro"]))
    assert match(toys.windows(), toys.config(model="mblstm"), target).signal[:2].shape == (2, 16, 6)
    with pytest.raises(harjax.InputError, match="needs gyro_x, gyro_y, gyro_z"):
        match(toys.windows(), target=target)


def test_continuous_data_is_cut_at_the_models_rate_and_window(tmp_path):
    toys.write_study(tmp_path / "study.csv", rate_hz=60)
    windows = match(None, dataset="recordings", source=tmp_path / "study.csv")
    assert windows.signal.shape[1:] == (16, 3)
    assert np.diff(windows.start[:3]).tolist() == [8, 8]
    with pytest.raises(harjax.InputError, match="sets --window to 16"):
        match(None, dataset="recordings", source=tmp_path / "study.csv", window=20)


def test_data_without_gravity_or_a_gyroscope_is_told_of_both():
    with pytest.raises(harjax.InputError, match="with gravity and the gyroscope, which this data lacks"):
        convert(schema("acc", gravity=False), schema("acc", "gyro"), np.zeros((1, 128, 3)))


def side_by_side(*positions, sensors=("acc",), **changes):
    channels = tuple(name for position in positions for name in at_position(position, channel_names(sensors)))
    return schema(channels=channels, **changes)


def test_positions_are_matched_by_name_and_a_missing_one_is_zero(caplog):
    source = side_by_side("knee", "Wrist", "hip", rate_hz=toys.RATE_HZ, window=toys.WINDOW)
    signal = np.random.default_rng(0).normal(size=(3, toys.WINDOW, 9)).astype(np.float32)
    signal[1, :, 3:] = 0
    data = harjax.from_arrays(
        signal, ["run"] * 3, [1] * 3, rate_hz=toys.RATE_HZ, channels=source.channels, gravity=True
    )
    found = match(
        data, target=dataclasses.replace(source, channels=side_by_side("hip", "ankle", "wrist").channels)
    )
    np.testing.assert_array_equal(
        found.signal[:], signal[::2][..., [6, 7, 8, 0, 0, 0, 3, 4, 5]] * np.repeat([1, 0, 1], 3)
    )
    (warning,) = found.warnings
    assert "lacks the position ankle" in warning and warning in caplog.text
    assert any("1 windows that have none of the model's positions" in note for note in found.notes)


def test_each_position_derives_its_own_channels():
    total = np.random.default_rng(0).normal(size=(1, 128, 6))
    both = convert(side_by_side("hip", "wrist"), side_by_side("hip", "wrist", sensors=["body_acc"]), total)
    np.testing.assert_allclose(
        both[..., 3:], convert(schema("acc"), schema("body_acc"), total[..., 3:]), atol=1e-6
    )


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        (schema("acc"), side_by_side("hip", "wrist"), "names none"),
        (side_by_side("knee", "ankle"), side_by_side("hip", "wrist"), "has ankle, knee"),
        (side_by_side("hip", "wrist"), schema("acc"), "--positions_as=windows"),
        (side_by_side("hip"), side_by_side("hip", "wrist", sensors=["acc", "gyro"]), "needs hip.gyro_x"),
    ],
)
def test_positions_that_do_not_match(source, target, words):
    with pytest.raises(harjax.InputError, match=words):
        Conversion(source, target, target.channels)


def test_a_dataset_gives_its_positions_as_the_model_takes_them(tmp_path):
    source = str(write(tmp_path, dsads_files()[0]))
    assert set(match(None, dataset="dsads", source=source).position) >= {"torso", "left_leg"}
    target = side_by_side("torso", "left_leg", rate_hz=25, window=125)
    alone = match(None, target=target, dataset="dsads", source=source, positions=("left_leg",))
    assert alone.signal[:].any(axis=(0, 1)).tolist() == [False] * 3 + [True] * 3 and alone.warnings
