import dataclasses
import json

import jax
import numpy as np
import pytest
from playwright.sync_api import expect

import harjax
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.resampling import resample_at
from datasets_builders.signals.windowing import cut_windows
from harjax.data.conversion import Conversion
from harjax.inference.onnx_export.conversion import to_onnx
from tests.harjax import toys

MOTION = channel_names(["acc", "gyro"])
UCI_HAR = Schema(
    channels=channel_names(["acc", "body_acc", "gyro"]), classes=("a", "b"), rate_hz=50, window=32
)
IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) AppleWebKit/605.1.15 Mobile/15E148"

# Keeps what the page feeds to its model.
WATCH = """() => {
    const run = ort.InferenceSession.prototype.run;
    window.fed = [];
    ort.InferenceSession.prototype.run = function (inputs) {
        fed.push(Array.from(inputs.signal.data));
        return run.call(this, inputs);
    };
}"""
# Safari's way: it asks first, and a phone that lies face up reads -9.81.
IOS_MOTION = """([answer, rotationRate]) => {
    DeviceMotionEvent.requestPermission = async () => {
        const motion = { accelerationIncludingGravity: { x: -1, y: -2, z: -9.5 }, rotationRate };
        const send = () => dispatchEvent(new DeviceMotionEvent("devicemotion", motion));
        if (answer === "granted") setInterval(send, 1000 / 60);
        return answer;
    };
}"""


def write_probe(site, schema=UCI_HAR, **changes):
    """Writes a model that only stands for a schema."""
    about = {"format_version": 1, "model": "probe", "channels_read": schema.channels} | dataclasses.asdict(
        schema
    )
    metadata = {name: json.dumps(value) for name, value in (about | changes).items()}
    model = to_onnx(lambda x: jax.nn.softmax(x[:, 0, :2]), (schema.window, len(schema.channels)), metadata)
    (site / "model.onnx").write_bytes(model.SerializeToString())


def ready(page):
    expect(page.locator("#live")).to_be_enabled()
    page.evaluate(WATCH)
    return page


def fed(page, schema=UCI_HAR):
    return np.concatenate(page.evaluate("fed")).reshape(-1, schema.window, len(schema.channels))


def table(time, signal, channels=MOTION):
    rows = [("time", *channels[: signal.shape[1]]), *np.column_stack([time, signal]).tolist()]
    return "\n".join(",".join(map(str, row)) for row in rows)


def choose(page, button, name, content):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name=button).click()
    content = content.encode() if isinstance(content, str) else content
    chooser.value.set_files({"name": name, "mimeType": "application/octet-stream", "buffer": content})


def test_a_recording_becomes_the_timeline_that_predict_gives(trained, visit, tmp_path, monkeypatch):
    random, rate_hz = np.random.default_rng(0), 60
    signal = np.concatenate([toys.motion(name, 8 * rate_hz, random, rate_hz) for name in toys.CLASSES])
    time = np.arange(len(signal)) / rate_hz
    (tmp_path / "day.csv").write_text(table(time + 10 * (time >= 20), signal))
    page = visit()
    expect(page.get_by_role("alert")).to_contain_text("no model.onnx")
    choose(page, "Open a model", "mine.onnx", harjax.export(trained, tmp_path / "mine.onnx").read_bytes())
    expect(page.locator("#about")).to_have_text("blstm · 3 activities · 0.8 s at 20 Hz")
    choose(page, "Open a recording", "day.csv", (tmp_path / "day.csv").read_text())

    expect(page.locator("#history")).to_be_visible()
    monkeypatch.setattr("harjax.storage.checkpoints.Checkpoint.decoder", None)  # The page has none.
    segments = harjax.predict(trained, tmp_path / "day.csv").segments
    assert {segment.activity for segment in segments} == set(toys.CLASSES)
    for row, segment in zip(page.locator("#timeline tr").all(), segments, strict=True):
        span, activity, confidence = row.locator("td").all_text_contents()
        assert (span, activity) == (f"0:{segment.start_s:02.0f} to 0:{segment.end_s:02.0f}", segment.activity)
        assert float(confidence.rstrip("%")) == pytest.approx(100 * segment.confidence, abs=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.parametrize(
    ("rate_hz", "changes"),
    [
        (60, {}),
        (40, {"smoothing": 4, "stride": 5}),
        (210, {"gravity": False, "channels": channel_names(["acc", "gravity"])}),
    ],
)
def test_windows_are_resampled_and_derived_as_harjax_does(site, visit, rate_hz, changes):
    schema, random = dataclasses.replace(UCI_HAR, **changes), np.random.default_rng(0)
    time = np.cumsum(random.uniform(0.8, 1.2, 3 * rate_hz)) / rate_hz
    signal = random.normal([0, 0, 9.8, 0, 0, 0], 1, (len(time), 6))
    write_probe(site, schema)
    page = ready(visit())
    choose(page, "Open a recording", "noise.csv", table(time, signal))
    expect(page.locator("#history")).to_be_visible()

    source = dataclasses.replace(schema, channels=MOTION, gravity=True)
    regular = resample_at(time, signal, np.arange(time[0], time[-1], 1 / schema.rate_hz), schema.rate_hz)
    expected = Conversion(source, schema, schema.channels)(cut_windows(regular, source)[0])
    np.testing.assert_allclose(fed(page, schema), expected, atol=5e-3)


def test_a_file_that_cannot_be_used_is_refused_with_the_reason(site, visit):
    write_probe(site)
    page = ready(visit())
    time, still = np.arange(100) / 50, np.tile([0, 0, 9.8, 0, 0, 0], (100, 1))
    refusals = {
        "with a header such as": "",
        "needs gyro_x, gyro_y, gyro_z": table(time, still[:, :3]),
        "must be in m/s²": table(time, still / 9.8),
        "must be in seconds": table(1000 * time, still),
        "does not rise at row 51": table(time % 1, still),
        "Row 1 has no number for acc_z": table(time, still).replace("9.8", "", 1),
        "needs 0.64 s without a pause": table(time[:20], still[:20]),
    }
    for reason, content in refusals.items():
        choose(page, "Open a recording", "bad.csv", content)
        expect(page.get_by_role("alert")).to_contain_text(reason)
    choose(page, "Open a model", "bad.onnx", table(time, still))
    expect(page.get_by_role("alert")).to_contain_text("not a model from harjax")
    write_probe(site, format_version=2)
    choose(page, "Open a model", "newer.onnx", (site / "model.onnx").read_bytes())
    expect(page.get_by_role("alert")).to_contain_text("newer than this page")


def assert_follows(page, values):
    page.get_by_role("button", name="Use this phone's motion").click()
    expect(page.locator("#status")).to_contain_text("Live")
    # Chromium rounds to 0.1 m/s² and 0.1 degrees a second.
    np.testing.assert_allclose(fed(page)[-1], np.tile(values, (UCI_HAR.window, 1)), atol=2e-3)
    expect(page.locator("#activity")).to_have_text("b")
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#live")).to_have_text("Use this phone's motion")


def test_chromium_s_own_sensors_arrive_in_si_units_on_the_right_axes(site, visit):
    write_probe(site)
    page = ready(visit(permissions=["accelerometer", "gyroscope"]))
    tools = page.context.new_cdp_session(page)
    readings = {"accelerometer": (1, 2, 9.5), "linear-acceleration": (0, 0, 0), "gyroscope": (0.1, -0.2, 0.3)}
    for sensor, values in readings.items():
        tools.send("Emulation.setSensorOverrideEnabled", {"enabled": True, "type": sensor})
        reading = {"xyz": dict(zip("xyz", values, strict=True))}
        tools.send("Emulation.setSensorOverrideReadings", {"type": sensor, "reading": reading})
    assert_follows(page, [1, 2, 9.5, 0, 0, 0, 0.1, -0.2, 0.3])


def test_an_iphone_is_asked_and_its_sign_is_turned(site, visit):
    write_probe(site)
    page = ready(visit(user_agent=IPHONE))
    page.evaluate(IOS_MOTION, ["denied", None])
    page.locator("#live").click()
    expect(page.get_by_role("alert")).to_contain_text("was refused")
    page.evaluate(IOS_MOTION, ["granted", {"alpha": 180, "beta": 0, "gamma": -90}])
    assert_follows(page, [1, 2, 9.5, 0, 0, 0, np.pi, 0, -np.pi / 2])


@pytest.mark.parametrize(
    ("sensors", "sends", "reason"),
    [
        (["acc", "mag"], True, "needs mag_x, mag_y, mag_z, and a browser has only"),
        (["acc", "gyro"], True, "needs gyro_x, gyro_y, gyro_z, and this device has only"),
        (["acc"], False, "No motion arrives"),
    ],
)
def test_a_sensor_that_is_missing_is_named(site, visit, sensors, sends, reason):
    write_probe(site, dataclasses.replace(UCI_HAR, channels=channel_names(sensors)))
    page = ready(visit(permissions=["accelerometer", "gyroscope"]))
    if sends:
        page.evaluate(IOS_MOTION, ["granted", None])
    page.locator("#live").click()
    expect(page.get_by_role("alert")).to_contain_text(reason)
