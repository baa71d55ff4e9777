import numpy as np

from tests.datasets_builders.samples import G, table, told, write


def test_simulated_people_depend_on_their_number_alone(load):
    two, three = load("nmha", simulated_subjects=2), load("nmha/simulated", simulated_subjects=3)
    np.testing.assert_array_equal(three.signal[: len(two)], two.signal)
    assert three.signal.shape[1:] == (250, 3)
    assert len(set(zip(three.subject, three.label, strict=True))) == 3 * 7
    assert three.schema.simulated and told(three, "simulated")
    assert np.diff(three.start[three.recording == three.recording[0]]).min() >= 250

    gravity = np.array([three.signal[three.subject == name].mean(axis=(0, 1)) for name in "123"])
    np.testing.assert_allclose(np.linalg.norm(gravity, axis=1), G, atol=0.3)
    assert np.linalg.norm(gravity[0] - gravity[1]) > 1


def test_the_papers_procedure_on_an_8_bit_sensor(load, tmp_path):
    sample = np.arange(1000)
    counts = np.full((1000, 3), 125.0)
    counts[:, 2] += 32 + sum(40 * np.exp(-(((sample - at) / 6) ** 2)) for at in (60, 300, 520, 950))
    rows = [["a", "jumping", *values] for values in counts.round().astype(int).tolist()]
    study = write(tmp_path / "nmha.csv", table(rows, ["subject", "activity", "x", "y", "z"]))

    windows = load("nmha/recordings", study, rate_hz=100, sensor_offset=125, counts_per_g=32)
    assert windows.start.tolist() == [300 - 125, 520 - 125]
    smoothed = np.convolve((counts[:, 2].round() - 125) / 32 * G, np.ones(5) / 5, "same")
    np.testing.assert_allclose(windows.signal[0, :, 2], smoothed[175:425], rtol=1e-5)
    assert not windows.signal[..., :2].any()

    sliding = load(
        "nmha/recordings", study, rate_hz=100, sensor_offset=125, counts_per_g=32, windowing="sliding"
    )
    assert sliding.start.tolist() == list(range(0, 751, 125))
