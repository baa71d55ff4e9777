"""Random studies in random layouts give back their windows, once they are described."""

import json

import numpy as np
import pytest

from datasets_builders.options import ReadOptions
from datasets_builders.recordings.description.draft import draft
from datasets_builders.recordings.inspection import inspect
from datasets_builders.signals.windowing import cut_windows
from tests.datasets_builders.samples import G, write

RATE_HZ, SAMPLES = 20, 64
SCALES = {
    "acc": [
        ({"acc_unit": "m/s2"}, 1),
        ({"acc_unit": "g"}, 1 / G),
        ({"acc_unit": "mg"}, 1000 / G),
        ({"counts_per_g": 4096}, 4096 / G),
    ],
    "gyro": [
        ({"gyro_unit": "rad/s"}, 1),
        ({"gyro_unit": "deg/s"}, 180 / np.pi),
        ({"counts_per_deg_s": 131}, 131 * 180 / np.pi),
    ],
}
CLOCKS = [("s", 1), ("ms", 1e3), ("us", 1e6), ("samples", RATE_HZ), (None, 0)]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def random_kind(random, mark, place, sensors, signals, in_columns):
    """Returns the settings and the files of one kind. `signals` are by subject, activity and recording."""
    in_path = [f"{{{role}}}" for role in ("subject", "activity", "recording") if role not in in_columns]
    pieces = random.permutation([*in_path, mark]).tolist()
    layout = "".join(piece + pick(random, "/_-") for piece in pieces)[:-1] + pick(
        random, [".csv", ".txt", ".imu"]
    )
    unit, per_second = pick(random, CLOCKS[:-1] if in_columns else CLOCKS)
    settings, factors = {"layout": layout, **({"time_unit": unit} if unit else {})}, {}
    for sensor in sensors:
        said, factors[sensor] = pick(random, SCALES[sensor])
        settings |= said
    if "acc" in sensors and random.random() < 0.3:
        settings["acc_sign"], factors["acc"] = "ios", -factors["acc"]
    axes = [f"{sensor}_{axis}" for sensor in sensors for axis in "xyz"]
    roles = random.permutation([*axes, *["time"] * bool(unit), *in_columns, "unused"]).tolist()
    names = [f"C{number}q" for number in range(len(roles))] if random.random() < 0.5 else None
    prefix = f"{place}." if random.random() < 0.5 else ""
    settings["headers"] = {
        prefix * (role in axes) + role: names[at] if names else at + 1
        for at, role in enumerate(roles)
        if role != "unused"
    }
    settings |= {} if prefix else {"position": place}
    delimiter, files = pick(random, [",", ";", "\t", " "]), {}
    decimal, encoding = (
        pick(random, "." if delimiter == "," else ".,"),
        pick(random, ["utf-8", "utf-16", "cp1252"]),
    )
    for key, signal in signals.items():
        own = dict(zip(("subject", "activity", "recording"), key, strict=True))
        cells = {role: [name] * SAMPLES for role, name in own.items()} | {"unused": ["0"] * SAMPLES}
        numbers = {"time": np.arange(SAMPLES) / RATE_HZ * per_second}
        numbers |= {
            axis: signal[:, 3 * ("gyro" in axis) + "xyz".index(axis[-1])] * factors[axis[:-2]]
            for axis in axes
        }
        cells |= {
            role: [f"{value:.6f}".replace(".", decimal) for value in values]
            for role, values in numbers.items()
        }
        lines = files.setdefault(layout.format(**own), [delimiter.join(names)] if names else [])
        lines += map(delimiter.join, zip(*(cells[role] for role in roles), strict=True))
    return settings, {
        path: pick(random, ["\n", "\r\n"]).join(lines).encode(encoding) for path, lines in files.items()
    }


def random_study(random):
    keys = [
        (who, what, take)
        for who in ("Zoë", "07")
        for what in ("sit", "Füße")
        for take in "ab"[: random.integers(1, 3)]
    ]
    text, files, expected = f"rate_hz = {RATE_HZ}\nwindow = 32\n", {}, {}
    for place in ("hip", "rf")[: random.integers(1, 3)]:
        signals = {key: random.normal(0, 0.3, (SAMPLES, 6)) + np.array([0, 0, G, 0, 0, 0]) for key in keys}
        expected |= {(*key, place): signal for key, signal in signals.items()}
        in_columns = pick(random, [(), ("subject",), ("subject", "activity", "recording")])
        for number, sensors in enumerate(pick(random, [[("acc", "gyro")], [("acc",), ("gyro",)]])):
            settings, own = random_kind(random, f"k{place}{number}", place, sensors, signals, in_columns)
            headers = ", ".join(
                f'"{role}" = {json.dumps(name)}' for role, name in settings.pop("headers").items()
            )
            text += f"[[files]]\nheaders = {{ {headers} }}\n" + "".join(
                f"{k} = {json.dumps(v)}\n" for k, v in settings.items()
            )
            files |= own
    return files | {"study.toml": text}, expected


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(12, 300))]
)
def test_a_described_study_gives_its_windows_back(tmp_path, seed):
    files, expected = random_study(np.random.default_rng(seed))
    found = inspect(write(tmp_path, files), ReadOptions())
    assert len(found.bouts) == len(expected) and not found.warnings
    for bout in found.bouts:
        take = bout.recording.split("/")[1]
        signal = expected[bout.subject, found.schema.classes[bout.label], take, bout.position]
        windows = np.stack([signal[first : first + 32] for first in (0, 16, 32)])
        np.testing.assert_allclose(cut_windows(bout.signal, found.schema)[0], windows, atol=1e-4)
    if seed % 4 == 0:
        write(tmp_path / "study.toml", draft(tmp_path, ReadOptions(), found, None))
        assert inspect(tmp_path, ReadOptions()).summary()["mean"] == found.summary()["mean"]
