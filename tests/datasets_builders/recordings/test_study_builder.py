"""One simulated study, laid out and saved in many ways, whole and damaged."""

import itertools
import json

import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import open_source
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description.kinds import describe
from datasets_builders.recordings.labelled import read_study
from datasets_builders.recordings.labels.classes import cut_study
from datasets_builders.signals.bouts import with_options
from tests.datasets_builders.samples import G, parquet, table, workbook, write, zipped

PEOPLE, ACTIVITIES, SAMPLES = ("p1", "p2"), ("sitting", "walking"), 60
CHANNELS = [f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"]
SIGNAL = np.random.default_rng(0).normal([0, 0, G, 0, 0, 0], 0.5, (2, 2 * SAMPLES, 6)).round(3)
# Windows of 30 samples, 15 apart, cut by hand.
EXPECTED = {
    (person, activity): np.stack([SIGNAL[p, a * SAMPLES + first :][:30] for first in (0, 15, 30)])
    for (p, person), (a, activity) in itertools.product(enumerate(PEOPLE), enumerate(ACTIVITIES))
}


def by_sensor(header, rows):
    """Returns the table of each sensor, whose channels come last."""
    return {
        "acc": ([*header[:-6], *"xyz"], [row[:-3] for row in rows]),
        "gyro": ([*header[:-6], *"xyz"], [row[:-6] + row[-3:] for row in rows]),
    }


def long_table(header, rows):
    both = [[sensor, *row] for sensor, (_, own) in by_sensor(header, rows).items() for row in own]
    return table(sorted(both, key=lambda row: (row[1:-3], row[0])), ["sensor", *header[:-6], *"xyz"])


def with_units(header, rows):
    units = [*[""] * (len(header) - 7), "ms", *["g"] * 3, *["deg/s"] * 3]
    converted = [
        [*row[:-7], row[-7] * 1000, *np.divide(row[-6:-3], G), *np.degrees(row[-3:])] for row in rows
    ]
    return table([units, *converted], header, ";")


def export(header, rows):
    names = {"acc": "Accelerometer.csv", "gyro": "Gyroscope.csv"}
    return {names[sensor]: table(own, columns) for sensor, (columns, own) in by_sensor(header, rows).items()}


FORMATS = {
    "csv": (".csv", lambda header, rows: table(rows, header)),
    "spaces": (".txt", lambda header, rows: table(rows, header, "  ")),
    "no header": (".csv", lambda header, rows: table(rows[1:], rows[0])),
    "row of units": (".csv", with_units),
    "row a sensor": (".csv", long_table),
    "parquet": (".parquet", lambda header, rows: parquet(rows, header)),
    "xlsx": (".xlsx", lambda header, rows: workbook({"Sheet1": [header, *rows]})),
    "xls": (".xls", lambda header, rows: workbook({"Data": [header, *rows]}, ".xls")),
    "json": (".json", lambda header, rows: json.dumps([dict(zip(header, row, strict=True)) for row in rows])),
    "export folder": ("", export),
    "export zip": (".zip", lambda header, rows: zipped(export(header, rows))),
}
# Each is a recording's path, and the pattern that it needs. What the path leaves out is in columns or intervals.
LAYOUTS = [
    ("{s}/{a}/one", None),
    ("{s}/{a}", None),
    ("{a}/{s}", None),
    ("{a}/{s}/one", "{activity}/{subject}/*"),
    ("{s}-{a}-1", "{subject}-{activity}-*"),
    ("log {s}{a}7", "log {subject}{activity:sitting|walking}*"),
    ("{s}/day1", None),
    ("{s}/intervals", None),
    ("{s}", None),
    ("all", None),
]


def laid_out(folder, path, pattern, form, rng):
    """Writes the study, and returns its source and its options."""
    suffix, save = FORMATS[form]
    by_intervals = path.endswith("intervals")
    in_columns = [
        role for role in ("subject", "activity") if f"{{{role[0]}}}" not in path and not by_intervals
    ]
    header, tables = [*in_columns, "time", *CHANNELS], {}
    for (p, person), at in itertools.product(enumerate(PEOPLE), range(2 * SAMPLES)):
        names = {"subject": person, "activity": ACTIVITIES[at // SAMPLES]}
        row = [*(names[role] for role in in_columns), at / 20, *SIGNAL[p, at].tolist()]
        tables.setdefault(path.format(s=person, a=names["activity"]).replace("intervals", "day1"), []).append(
            row
        )
    files = {}
    for name, rows in tables.items():
        saved = save(header, rows)
        files |= (
            {f"{name}/{part}": text for part, text in saved.items()}
            if isinstance(saved, dict)
            else {name + suffix: saved}
        )
    if by_intervals:
        files |= {f"{person}/labels.csv": "label,start,end\nsitting,0,3\nwalking,3,6\n" for person in PEOPLE}
    if rng.integers(2):
        files = {f"DATA/{name}": content for name, content in files.items()}
    files["README.txt"] = "Simulated."
    source = write(folder / "study.zip", zipped(files)) if rng.integers(2) else write(folder / "study", files)
    by_place = tuple(f"{role}={number}" for number, role in enumerate(header, 1))
    return source, ReadOptions(window=30, layout=pattern, headers=by_place if form == "no header" else None)


def windows_of(source, options):
    notes = Notes()
    with open_source(source) as opened:
        default, bouts = read_study(opened, describe(opened, options, notes), notes)
    schema, batches = cut_study(with_options(default, options), bouts, options, notes)
    return {(batch.subject, schema.classes[batch.label]): batch.signal for batch in batches}, notes


@pytest.mark.parametrize("form", FORMATS)
def test_every_layout_and_format_gives_the_same_windows(tmp_path, form):
    rng = np.random.default_rng(list(FORMATS).index(form))
    for number, (path, pattern) in enumerate(LAYOUTS):
        found, notes = windows_of(*laid_out(tmp_path / str(number), path, pattern, form, rng))
        assert (found.keys(), notes.warnings()) == (EXPECTED.keys(), ()), path
        for key, signal in found.items():
            np.testing.assert_allclose(signal, EXPECTED[key], atol=1e-5, err_msg=path)


def damaged(content, rng):
    content = bytearray(content)
    if not rng.integers(5):
        return content[: rng.integers(len(content))]
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(min(len(content), rng.choice([100, 10**6])) or 1)
        junk = [b"", b'"', b"\n", b",", b"e99", b"-", b"\xff", b"\0", b"{", rng.bytes(4)][rng.integers(10)]
        content[at : at + rng.choice([len(junk), rng.integers(20)])] = junk
    return content


@pytest.mark.parametrize("form", FORMATS)
def test_a_damaged_study_gives_windows_or_a_clear_refusal(tmp_path, form, rounds=12):
    rng = np.random.default_rng(list(FORMATS).index(form))
    for number in range(rounds):
        source, options = laid_out(tmp_path / str(number), *LAYOUTS[rng.integers(len(LAYOUTS))], form, rng)
        files = (
            [source]
            if source.is_file()
            else sorted(path for path in source.rglob("*.*") if path.stem != "README")
        )
        victim = files[rng.integers(len(files))]
        victim.write_bytes(damaged(victim.read_bytes(), rng))
        try:
            found, _ = windows_of(source, options)
        except InputError as error:
            assert len(str(error).splitlines()) <= 2
        else:
            assert found and all(np.isfinite(signal).all() for signal in found.values())


def test_each_window_names_its_file_and_its_time_there(tmp_path, load):
    """The clock starts at 100 s and pauses, and the first channel holds the time since the first row."""
    time = np.r_[np.arange(150), np.arange(400, 600)] / 50
    rows = [[100 + now, ACTIVITIES[int(now >= 10)], now / 100, 0, G] for now in time]
    for person in PEOPLE:
        write(tmp_path / "study" / f"{person}.csv", table(rows, ["time", "activity", *CHANNELS[:3]]))
    windows = load("recordings", tmp_path / "study", layout="{subject}", window=50)
    assert set(zip(windows.subject, windows.file, strict=True)) == {(p, f"{p}.csv") for p in PEOPLE}
    assert windows.file_s.max() == pytest.approx(11)
    np.testing.assert_allclose(windows.file_s, 100 * windows.signal[:, 0, 0], atol=1e-3)
