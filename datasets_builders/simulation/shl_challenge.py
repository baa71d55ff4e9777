"""Simulated files in the layout of the SHL 2020 challenge.

The sensors agree with one another: acceleration is gravity plus linear acceleration, and the quaternion
turns the phone's axes into East-North-Up. Each activity has its own rhythm, and each position its own tilt.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation

from datasets_builders.signals.channels import STANDARD_GRAVITY

_FRAME, _RATE_HZ = 500, 100
_FRAMES_AT_A_TIME = 256
# The frequency in Hz and amplitude in m/s² of still, walking, running, bike, car, bus, train and subway.
_RHYTHMS = np.array([(0.4, 0.05), (1.8, 3), (2.8, 8), (1.2, 1.8), (13, 0.6), (9, 0.8), (5, 0.4), (20, 0.5)])
# The phone's tilt from lying flat, and the angular velocity of its swing.
_CARRY = {"Bag": (0.5, 0.9), "Hand": (0.2, 1.2), "Hips": (1.7, 0.3), "Torso": (1.4, 0.15)}
_FIELD_UT = (0.0, 19.0, -45.0)


def write_challenge(
    folder: Path,
    *,
    train: int = 32,
    validation: int = 32,
    test: int = 16,
    positions: Sequence[str] = tuple(_CARRY),
    test_position: str = "Hips",
    seed: int = 0,
) -> np.ndarray:
    """Writes `train/<position>`, `validation/<position>` and `test`, each with that many frames.

    Labels take turns through the eight activities, and a split of 0 frames is left out.

    Returns:
        The labels of the test frames, from 1, which the files do not hold.
    """
    rng = np.random.default_rng(seed)
    for split, frames in (("train", train), ("validation", validation)):
        for position in positions if frames else ():
            # Users 2 and 3 move a little slower and faster than user 1.
            tempo = np.where(np.arange(frames) < frames // 2, 0.92, 1.08) if split == "validation" else 1.0
            _write_part(folder / split / position, np.arange(frames) % 8, tempo, position, rng)
    hidden = rng.permutation(np.arange(test) % 8)
    if test:
        _write_part(folder / "test", hidden, rng.choice([0.92, 1.08], test), test_position, rng)
        (folder / "test" / "Label.txt").unlink()
    return hidden + 1


def _write_part(
    folder: Path, activity: np.ndarray, tempo: np.ndarray | float, position: str, rng: np.random.Generator
) -> None:
    folder.mkdir(parents=True)
    rhythm = _RHYTHMS[activity]
    rhythm[:, 0] *= tempo
    for first in range(0, len(activity), _FRAMES_AT_A_TIME):
        block = slice(first, first + _FRAMES_AT_A_TIME)
        files = _sensors(rhythm[block], position, rng)
        files["Label"] = np.repeat(activity[block, None] + 1, _FRAME, axis=1)
        for name, values in files.items():
            cells = pl.Series(values.round(4).ravel()).cast(pl.String).reshape(values.shape)
            with (folder / f"{name}.txt").open("a") as stream:
                stream.writelines(f"{line}\n" for line in cells.arr.join(" "))


def _sensors(rhythm: np.ndarray, position: str, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Returns [frames, 500] for the name of each sensor file."""
    frames = len(rhythm)
    tilt, swing = _CARRY[position]
    angles = np.column_stack([rng.normal(tilt, 0.1, frames), rng.uniform(-np.pi, np.pi, frames)])
    to_world = Rotation.from_euler("xz", angles)
    frequency_hz, amplitude = (rhythm * rng.lognormal(0, 0.03, rhythm.shape)).T[:, :, None, None]
    time = np.arange(_FRAME)[:, None] / _RATE_HZ
    wave = np.sin(2 * np.pi * frequency_hz * time + rng.uniform(0, 2 * np.pi, (frames, 1, 3)))

    def noise(spread: float) -> np.ndarray:
        return rng.normal(0, spread, wave.shape)

    # A row vector times the matrix turns the other way: from the world to the phone.
    matrix = to_world.as_matrix()
    linear = (amplitude * wave * (0.3, 0.4, 1.0)) @ matrix + noise(0.05)
    gravity = np.broadcast_to((0, 0, STANDARD_GRAVITY), wave.shape) @ matrix
    vectors = {
        "Acc": gravity + linear,
        "Gra": gravity,
        "LAcc": linear,
        "Gyr": swing * wave + noise(0.02),
        "Mag": np.broadcast_to(_FIELD_UT, wave.shape) @ matrix + noise(0.5),
    }
    files = {
        f"{name}_{axis}": v[..., index] for name, v in vectors.items() for index, axis in enumerate("xyz")
    }
    for axis, values in zip("xyzw", to_world.as_quat().T, strict=True):
        files[f"Ori_{axis}"] = np.repeat(values[:, None], _FRAME, axis=1)
    files["Pressure"] = rng.normal(1010, 5, (frames, 1)) + noise(0.02)[..., 0]
    return files
