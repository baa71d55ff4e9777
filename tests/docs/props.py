"""What examples take for granted: generated data in place of the reader's files and of the public datasets."""

import functools
import shutil

import numpy as np
import polars as pl

import harjax
from datasets_builders import dsads, uci_har
from datasets_builders.signals.channels import channel_names
from tests.datasets_builders import clip_files, samples
from tests.docs.pages import ROOT

RATE_HZ, SECONDS = 50, 24
CHANNELS = channel_names(["acc", "gyro"])
PEOPLE = range(1, 10)
ACTIVITIES = uci_har.CLASSES
POSITIONS = {"dsads": ("torso", "left_arm"), "umafall": ("waist", "wrist")}
CLASSES = {"dsads": dsads._CLASSES[:9]}


def motion(activity=0, seed=0, seconds=SECONDS):
    """Returns [time, channels] of a simulated phone, which swings faster in each later activity."""
    random, time = np.random.default_rng([activity, seed]), np.arange(seconds * RATE_HZ) / RATE_HZ
    swing = np.sin(2 * np.pi * (1.5 + 0.2 * activity) * time[:, None] + random.uniform(0, 6, 6))
    return swing * [1, 2, 3, 0.3, 0.6, 0.9] + [0, 0, samples.G, 0, 0, 0] + random.normal(0, 0.05, swing.shape)


def recording(activity=0, seed=0, /, **names):
    signal = motion(activity, seed)
    frame = pl.DataFrame(
        {"time": np.arange(len(signal)) / RATE_HZ} | dict(zip(CHANNELS, signal.T, strict=True))
    )
    return frame.with_columns(**{column: pl.lit(name) for column, name in names.items() if name})


def as_csv(frame):
    return frame.write_csv(float_precision=3)


@functools.cache
def table(people=PEOPLE, activities=ACTIVITIES, positions=("",)):
    return as_csv(
        pl.concat(
            recording(number, person, subject=str(person), activity=name, recording=name, position=position)
            for person in people
            for number, name in enumerate(activities)
            for position in positions
        )
    )


def folder(pattern, people, takes=1):
    return {
        pattern.format(person=person, activity=name, take=take): as_csv(
            recording(number, person + 100 * take)
        )
        for person in people
        for number, name in enumerate(ACTIVITIES)
        for take in range(takes)
    }


def phone_and_watch():
    return {
        f"s{person:02}/s{person:02}_01_{position}.csv": as_csv(
            pl.concat(
                recording(number, person, label=name).with_columns(pl.col("time") + number * SECONDS)
                for number, name in enumerate(ACTIVITIES[:2])
            )
        )
        for person in range(6, 10)
        for position in ("sp", "sw")
    }


def sensor_logger():
    time = np.arange(SECONDS * RATE_HZ) / RATE_HZ
    header, gravity = "seconds_elapsed,x,y,z", np.tile([0, 0, samples.G], (len(time), 1))
    return {
        "Accelerometer.csv": samples.sensor_table(header, time, gravity - motion()[:, :3]),
        "Gravity.csv": samples.sensor_table(header, time, -gravity),
        "Metadata.csv": "version,platform,standardisation\n3,ios,false\n",
    }


def file_for_each_sensor():
    return {
        f"{name}/p{person}_1_{sensor}.csv": recording(number, person)
        .select("time", pl.col(axes) * scale)
        .write_csv(include_header=False)
        for person in range(1, 5)
        for number, name in enumerate(ACTIVITIES[:2])
        for sensor, axes, scale in (("a", CHANNELS[:3], 1), ("w", CHANNELS[3:], 16.4 * 180 / np.pi))
    }


def gestures():
    return {
        f"p{person}/{name}/{take}.csv": as_csv(recording(number, person + 100 * take).head(60 - 9 * take))
        for person in range(1, 6)
        for number, name in enumerate(("circle", "wave"))
        for take in range(3)
    }


def wisdm_2019():
    rows = (
        f"1600,A,{step * 50_000_000},{x:.3f},{y:.3f},{z:.3f};" for step, (x, y, z, *_) in enumerate(motion())
    )
    return {"raw/phone/accel/data_1600_accel_phone.txt": "\n".join(rows)}


# A file is written when an example first names it.
FILES = {
    "study.csv": table,
    "study/": lambda: folder("{person}-{activity}-1.csv", range(1, 5)),
    "new_people/": lambda: folder("p{person}/{activity}.csv", (21, 22)),
    "me/": lambda: folder("{activity}/take{take}.csv", (1,), takes=3),
    "imu/": file_for_each_sensor,
    "gestures/": gestures,
    "motions.ts": clip_files.ts,
    "days/": lambda: {f"{day}.csv": as_csv(recording(day)) for day in range(3)},
    "walk.csv": lambda: as_csv(recording()),
    "walk.zip": lambda: samples.zipped({"walk.csv": as_csv(recording())}),
    "sp_sw_har.zip": lambda: samples.zipped(phone_and_watch()),
    "s06_01_sw.csv": lambda: as_csv(recording()),
    "sensor_logger_ios.zip": lambda: samples.zipped(sensor_logger()),
    "wisdm-dataset.zip": lambda: samples.zipped(wisdm_2019()),
    "run.flags": lambda: "--dataset=uci_har\n",
    "grid.flags": lambda: "--dataset=uci_har\n--grid=seed=0,1\n",
}


def copy_examples(folder):
    """Makes a folder look like a clone, as far as the manual needs."""
    shutil.copytree(
        ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("node_modules", "*.onnx")
    )


def in_place_of(dataset):
    """Returns a table that stands for a public dataset."""
    return table(PEOPLE, CLASSES.get(dataset, ACTIVITIES), POSITIONS.get(dataset, ("",)))


def variables():
    """Returns the names that a Python example may use without making them."""
    rows = [(person, number) for person in PEOPLE for number in range(3) for _ in range(4)]
    signal = np.array(
        [motion(number, seed, seconds=3)[:128] for seed, (_, number) in enumerate(rows)], np.float32
    )
    subject, label = np.array([person for person, _ in rows]), np.array([ACTIVITIES[n] for _, n in rows])
    windows = harjax.from_arrays(signal, label, subject, rate_hz=RATE_HZ, channels=CHANNELS)
    return {
        "harjax": harjax,
        "signal": signal,
        "label": label,
        "subject": subject,
        "samples": motion(seconds=6),
        "blocks": [harjax.select(windows, subject % 2 == half) for half in (0, 1)],
    }
