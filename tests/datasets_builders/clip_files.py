"""Generated files of ready-cut windows [windows, time, channels], which have NaN after their ends."""

import io

import numpy as np
import scipy.io

from tests.datasets_builders.samples import G, table

LABELS, PEOPLE = np.array(["sit", "walk"] * 6), np.repeat(["p1", "p2", "p3"], 4)
CLIPS = (np.random.default_rng(0).normal(0, 1, (12, 20, 3)) + np.array([0, 0, G])).round(3).astype(np.float32)


def _channels(window):
    return [",".join(map(str, values)) for values in window[~np.isnan(window[:, 0])].T]


def ts(clips=CLIPS):
    head = "# Made up.\n@problemName Made\n@timeStamps false\n@classLabel true sit walk\n@data\n"
    return head + "".join(
        f"{':'.join(_channels(own))}:{label}\n" for own, label in zip(clips, LABELS, strict=True)
    )


def arff(clips=CLIPS):
    samples = "".join(f"@attribute att{number} numeric\n" for number in range(clips.shape[1]))
    head = f"% Made up.\n@relation made\n@attribute series relational\n{samples}@end series\n"
    head += "@attribute c {sit,walk}\n@data\n"
    rows = ("\\n".join(",".join(map(str, values)) for values in own.T).replace("nan", "?") for own in clips)
    return head + "".join(f"'{row}',{label}\n" for row, label in zip(rows, LABELS, strict=True))


def wide(clips=CLIPS, name="Accel_{axis}_{at}", by_axis=False, delimiter=","):
    names = np.array([[name.format(axis=axis, at=at + 1) for axis in "XYZ"] for at in range(clips.shape[1])])
    names, clips = (names.T, clips.swapaxes(1, 2)) if by_axis else (names, clips)
    rows = [[person, *own.ravel(), label] for person, own, label in zip(PEOPLE, clips, LABELS, strict=True)]
    return table(rows, ["subject", *names.ravel(), "label"], delimiter)


def _saved(save, *arguments, **arrays):
    content = io.BytesIO()
    save(content, *arguments, **arrays)
    return content.getvalue()


def npy(array):
    return _saved(np.save, array)


def npz(**arrays):
    return _saved(np.savez_compressed, **arrays)


def mat(**arrays):
    return _saved(scipy.io.savemat, arrays, do_compression=True)


def saved_plainly(**arrays):
    """A MATLAB file without compression, whose checksum would catch most damage."""
    return _saved(scipy.io.savemat, arrays)
