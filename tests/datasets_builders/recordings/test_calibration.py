import numpy as np
import pytest

from tests.datasets_builders.samples import G, motion, sensor_table, swinging, told, warned

TIME = np.arange(600) / 50
ACC, GYRO = swinging(TIME)
MOVEMENT = motion(TIME) - [0, 0, G]


def recording(acc, header="time,x,y,z"):
    return sensor_table(header, TIME, acc)


def with_gyro(gyro, unit="", acc=ACC):
    return sensor_table(f"time,ax,ay,az,gx{unit},gy{unit},gz{unit}", TIME, acc, gyro)


@pytest.mark.parametrize("unit", [1, G, G / 1000])
@pytest.mark.parametrize("steady", [7, 15, 24])
def test_a_calm_recording_speaks_for_a_vigorous_one(read, unit, steady):
    calm, vigorous = MOVEMENT / 50 + [0, 0, G], MOVEMENT * 3 + [steady, 0, 0]
    found = read({"p1/a/1.csv": recording(calm / unit), "p1/b/1.csv": recording(vigorous / unit)})
    assert found.gravity and not found.warnings
    np.testing.assert_allclose(found.signal, np.vstack([calm, vigorous]), atol=1e-4)


def test_a_running_shank_alone_has_gravity(read):
    found = read(recording(MOVEMENT * 3 + [14, 0, 0]))
    assert found.gravity and found.mean[0] == pytest.approx(14, abs=0.01)


def test_one_file_near_1_does_not_make_a_study_without_gravity_g(read):
    files = {
        f"p1/a/{n}.csv": recording(MOVEMENT * size + [steady, 0, 0])
        for n, (steady, size) in enumerate([(0, 2), (0.1, 0.5), (1, 0.5)])
    }
    found = read(files)
    assert not found.gravity and found.mean[0] == pytest.approx(1.1 / 3, abs=0.01)


@pytest.mark.parametrize("steady", [1, 4, 7])
def test_a_header_that_says_linear_is_believed(read, steady):
    header = "time," + ",".join(f"Linear Acceleration {axis} (m/s^2)" for axis in "xyz")
    found = read(recording(MOVEMENT / 9 + [steady, 0, 0], header))
    assert not found.gravity and found.mean[0] == pytest.approx(steady, abs=0.01)


@pytest.mark.parametrize("summed", [False, True])
def test_renamed_columns_of_sensor_logger_get_their_gravity_once(read, summed):
    def file(sensor, values):
        return recording(values, "seconds_elapsed," + ",".join(f"{sensor} {axis} (m/s²)" for axis in "XYZ"))

    pull = np.tile([0, 0, G], (600, 1))
    found = read(
        {
            "Accelerometer.csv": file("ACCELEROMETER", MOVEMENT + summed * pull),
            "Gravity.csv": file("GRAVITY", pull),
        }
    )
    np.testing.assert_allclose(found.signal, MOVEMENT + pull, atol=1e-4)


def test_advice_offers_only_what_fits_the_values(refused, read):
    assert "--acc_unit" not in refused(recording(np.add(MOVEMENT, [4, 0, 0])))
    assert "pass --acc_unit=m/s2" in refused(recording(ACC, "time,x (g),y (g),z (g)"))
    assert "--gravity" not in refused(recording(ACC * 26))
    assert warned(read(recording(ACC), gravity="removed"), "has the size of gravity")
    assert warned(read(recording(ACC), gravity="included", acc_unit="g"), "--acc_unit=m/s2")


@pytest.mark.parametrize("slowness", [1, 4])
@pytest.mark.parametrize("degrees", [False, True])
def test_gravity_turns_as_the_gyroscope_says(read, slowness, degrees):
    acc, gyro = swinging(TIME / slowness, step_hz=1.8 * slowness)
    gyro /= slowness
    found = read(with_gyro(np.degrees(gyro) if degrees else gyro, acc=acc))
    assert told(found, "from how gravity turns") and not found.warnings
    np.testing.assert_allclose(found.signal[:, 3:], gyro, atol=1e-5)


def test_a_unit_that_gravity_contradicts_draws_a_warning(read):
    assert warned(read(with_gyro(GYRO, " (deg/s)")), "Pass --gyro_unit=rad/s")
    assert warned(read(with_gyro(np.degrees(GYRO)), gyro_unit="rad/s"), "Pass --gyro_unit=deg/s")
    assert warned(read(with_gyro(GYRO * 0 + 0.7, acc=MOVEMENT / 500 + [0, 0, G])), "hardly turns")


@pytest.mark.parametrize(("rate_hz", "true_is"), [(50, None), (60, None), (20, "higher"), (100, "lower")])
def test_steps_reveal_a_wrong_rate(read, rate_hz, true_is):
    found = read({"p1/walking/a.csv": sensor_table("x,y,z", ACC)}, rate_hz=rate_hz)
    assert [f"true rate is {true_is}" in warning for warning in found.warnings] == [True] * bool(true_is)
    assert not read({"p1/rowing/a.csv": sensor_table("x,y,z", ACC)}, rate_hz=rate_hz).warnings


def test_values_that_fit_two_units_are_refused_with_the_flags(read, refused):
    counts = recording(np.round(512 + 102 * ACC / G))
    assert "--sensor_offset and --counts_per_g" in refused(counts)
    np.testing.assert_allclose(read(counts, sensor_offset=512, counts_per_g=102).signal, ACC, atol=0.05)
    np.testing.assert_allclose(read(recording(ACC / G * 1000)).signal, ACC, atol=1e-4)

    linear = recording(MOVEMENT / G)
    assert "--acc_unit=g" in refused(linear)
    np.testing.assert_allclose(read(linear, acc_unit="g").signal, MOVEMENT, atol=1e-4)


def test_a_watch_whose_columns_have_a_prefix_is_in_g_and_has_gravity(read):
    names = [f"wrist_{name}{axis}" for name in ("rotationRate", "gravity", "acceleration") for axis in "XYZ"]
    down = np.tile([0, 0, -1], (600, 1))
    found = read(sensor_table(",".join(["seconds_elapsed", *names]), TIME, GYRO, down, -MOVEMENT / G))
    np.testing.assert_allclose(found.signal[:, :3], motion(TIME), atol=1e-4)


def test_a_clock_in_hundredths_of_a_second_is_named(read):
    files = {"p1/walking/a.csv": sensor_table("time,x,y,z", np.round(TIME * 100), ACC)}
    assert warned(read(files), "check --time_unit")
    found = read(files, time_unit="cs")
    assert (found.rate_hz, found.warnings) == (50, [])
