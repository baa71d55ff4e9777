"""phyphox: a file for each sensor, whose headers say it all, on a clock that stops in a pause."""

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File
from datasets_builders.reading.delimited import read_small_table
from datasets_builders.reading.notes import Notes

# Where an export keeps its pauses, as CSV and as a workbook.
PAUSES = ("meta/time.csv", "metadata time.csv")


def resumptions(file: File, encoding: str | None, notes: Notes) -> np.ndarray | None:
    """Returns each start of phyphox on its own clock, which stops in a pause, and on the real one."""
    try:
        starts = [
            [float(row[column].replace(",", ".")) for column in ("experimenttime", "systemtime")]
            for row in read_small_table(file, encoding)
            if row["event"].upper() == "START"
        ]
    except (KeyError, ValueError) as error:
        raise InputError(f"{file} is not phyphox's list of pauses. Export the recording again.") from error
    notes.count("Pauses restored from meta/time.csv", max(0, len(starts) - 1))
    return np.round(np.array(starts) * 1e6) if starts and np.isfinite(starts).all() else None


def with_pauses(time_us: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Puts the pauses between the `resumptions` back into a clock."""
    own, real = starts.T
    paused_us = np.maximum.accumulate((real - real[0]) - (own - own[0]))
    return time_us + paused_us[np.searchsorted(own[1:], time_us, side="right")]
