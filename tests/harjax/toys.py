"""A small simulated problem that most tests share, so that they also share compilations."""

import csv
import json
import subprocess
import sys

import numpy as np

import harjax

CLASSES = ("run", "sit", "walk")
RHYTHMS = {"run": (5.0, 6.0), "sit": (0.5, 0.1), "walk": (2.0, 2.5), "jump": (8.0, 12.0)}
RATE_HZ, WINDOW = 20, 16


def motion(activity, samples, random, rate_hz=RATE_HZ):
    frequency, amplitude = RHYTHMS[activity]
    phase = 2 * np.pi * frequency * np.arange(samples)[:, None] / rate_hz + random.uniform(0, 6, 3)
    posture = {"run": [4, 0, 9], "sit": [0, 7, 7], "walk": [-4, 0, 9], "jump": [0, -7, 7]}[activity]
    return posture + amplitude * np.sin(phase) * [0.5, 0.3, 1] + random.normal(0, 0.1, (samples, 3))


def arrays(subjects=range(1, 7), each=7, classes=CLASSES, seed=0):
    random = np.random.default_rng(seed)
    rows = [(subject, name) for subject in subjects for name in classes for _ in range(each)]
    signal = np.array([motion(name, WINDOW, random) for _, name in rows], np.float32)
    return signal, np.array([name for _, name in rows]), np.array([subject for subject, _ in rows])


def windows(**options):
    return harjax.from_arrays(*arrays(**options), rate_hz=RATE_HZ)


def write_study(path, subjects=("ann", "bob"), rate_hz=RATE_HZ):
    """Writes a table with 8 s of each activity from each person."""
    random, lines = np.random.default_rng(0), ["subject,activity,time,acc_x,acc_y,acc_z"]
    for subject in subjects:
        samples = [
            (name, sample) for name in CLASSES for sample in motion(name, 8 * rate_hz, random, rate_hz)
        ]
        lines += [
            f"{subject},{name},{n / rate_hz},{x},{y},{z}" for n, (name, (x, y, z)) in enumerate(samples)
        ]
    path.write_text("\n".join(lines))


def config(**changes):
    settings = {"model": "blstm", "units": 4, "epochs": 4, "batch_size": 16, "learning_rate": 0.03}
    settings |= changes
    return harjax.Config(**{name: value for name, value in settings.items() if value is not None})


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def result(workdir):
    return json.loads((workdir / "result.json").read_text())


def python(code, *arguments, **options):
    """Starts a script that has `harjax`, `toys` and `sys` at hand."""
    prelude = "import sys, harjax\nfrom tests.harjax import toys\n"
    command = [sys.executable, "-c", prelude + code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def finish(process, status=0):
    try:
        output = process.communicate(timeout=240)[0]
    finally:
        process.kill()
    assert process.returncode == status, output
    return output
