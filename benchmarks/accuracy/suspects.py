"""Whether the report finds faults that were put into real recordings on purpose.

Each draw swaps the labels of two of one person's recordings, and turns another person's device over. A forest is then
cross-validated, and the report should list that person first, and those recordings before any others.
"""

import dataclasses
import html
import re
from pathlib import Path

import numpy as np

import harjax
from benchmarks.accuracy.common import parser, print_row

DRAWS = 6
FOREST = harjax.Config(model="forest", trees=30, folds="3", validation_size=0)


def spoiled(windows: harjax.Windows, seed: int) -> tuple[harjax.Windows, str, set[str]]:
    """Returns the windows with their faults, the person who is turned, and the two recordings."""
    random = np.random.default_rng(seed)
    turned, confused = random.choice(np.unique(windows.subject), 2, replace=False)
    first = random.choice(np.flatnonzero(windows.subject == confused))
    second = random.choice(
        np.flatnonzero((windows.subject == confused) & (windows.label != windows.label[first]))
    )
    label, signal = windows.label.copy(), np.array(windows.signal)
    for ours, theirs in ((first, second), (second, first)):
        label[windows.recording == windows.recording[ours]] = windows.label[theirs]
    # Half a turn about the axis that gravity touches least. Every three channels must be a vector.
    rows = windows.subject == turned
    axis = np.abs(signal[rows, :, :3].mean(axis=1)).mean(axis=0).argmin()
    signal[rows] *= np.where(np.arange(signal.shape[2]) % 3 == axis, 1, -1)
    changed = dataclasses.replace(
        windows, signal=signal, label=label, file=None, fingerprint=f"{seed} {windows.fingerprint}"
    )
    return changed, str(turned), set(windows.recording[[first, second]])


def suspects(windows: harjax.Windows, folder: Path) -> list[list[str]]:
    """Returns the cells of the report's table."""
    harjax.sweep(FOREST, {}, folder, data=windows)
    table = (folder / "report.html").read_text().partition('id="suspects"')[2].partition("</table>")[0]
    rows = (re.findall(r"<t[hd][^>]*>([^<]*)", row) for row in table.split("<tr>")[2:])
    return [[html.unescape(cell).strip() for cell in row] for row in rows]


def main() -> None:
    arguments = parser(__doc__, "hapt", "watch").parse_args()
    faults = ["Turned people listed", "And first", "Swapped recordings listed", "And among the first two"]
    print_row(["Data", "Rows for the untouched data", *faults], header=True)
    for dataset, source in (("hapt", arguments.hapt), ("wisdm/2019_watch", arguments.watch)):
        windows = harjax.load_dataset(harjax.Config(dataset=dataset, source=source))
        folder = arguments.workdir / "suspects" / dataset.replace("/", "_")
        found = np.zeros(4, int)
        for seed in range(DRAWS):
            data, turned, swapped = spoiled(windows, seed)
            rows = suspects(data, folder / str(seed))
            people = [row[0] for row in rows if "of their" in row[1]]
            recordings = [row[1] for row in rows[len(people) :]]
            found[:2] += [turned in people, turned in people[:1]]
            found[2:] += [len(swapped.intersection(own)) for own in (recordings, recordings[:2])]
        counts = (f"{count} of {DRAWS * each}" for count, each in zip(found, (1, 1, 2, 2), strict=True))
        print_row([dataset, len(suspects(windows, folder / "untouched")), *counts])


if __name__ == "__main__":
    main()
