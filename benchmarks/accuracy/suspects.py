"""Counts the report's suspects in untouched recordings, and how many planted faults it finds.

Each draw turns one person's device over, swaps the labels of two of a second person's recordings, and gives one
recording of a third person a wrong label. A forest is then cross-validated, and its report should list all of them.
"""

import dataclasses
import html
import re
from pathlib import Path

import numpy as np

import harjax
from benchmarks.accuracy.common import parser, print_row

SEEDS = range(10, 16)  # The report's thresholds were chosen on other draws.
FOREST = harjax.Config(model="forest", trees=30, folds="3", validation_size=0)


def plant_faults(windows: harjax.Windows, seed: int) -> tuple[harjax.Windows, list[set[str]]]:
    """Returns the faulty windows, and the names of the turned person, the swapped recordings and the lone one."""
    random = np.random.default_rng(seed)
    turned, confused, careless = random.choice(np.unique(windows.subject), 3, replace=False)
    first, lone = (random.choice(np.flatnonzero(windows.subject == name)) for name in (confused, careless))
    second = random.choice(
        np.flatnonzero((windows.subject == confused) & (windows.label != windows.label[first]))
    )
    unlike_lone = random.choice(np.flatnonzero(windows.label != windows.label[lone]))
    label, signal = windows.label.copy(), np.array(windows.signal)
    for target, source in ((first, second), (second, first), (lone, unlike_lone)):
        label[windows.recording == windows.recording[target]] = windows.label[source]
    # Half a turn about the axis that gravity touches least. Every three channels must be a vector.
    rows = windows.subject == turned
    axis = np.abs(signal[rows, :, :3].mean(axis=1)).mean(axis=0).argmin()
    signal[rows] *= np.where(np.arange(signal.shape[2]) % 3 == axis, 1, -1)
    faulty = dataclasses.replace(
        windows, signal=signal, label=label, file=None, fingerprint=f"{seed} {windows.fingerprint}"
    )
    return faulty, [{str(turned)}, set(windows.recording[[first, second]]), {windows.recording[lone]}]


def list_suspects(windows: harjax.Windows, folder: Path) -> list[str]:
    """Returns the person or the recording that each row of the report's table names."""
    harjax.sweep(FOREST, {}, folder, data=windows)
    table = (folder / "report.html").read_text().partition('id="suspects"')[2].partition("</table>")[0]
    rows = (re.findall(r"<t[hd][^>]*>([^<]*)", html.unescape(row)) for row in table.split("<tr>")[2:])
    return [subject if " their" in place else place.rstrip(", ") for subject, place, *_ in rows]


def main() -> None:
    arguments = parser(__doc__, "hapt", "watch").parse_args()
    faults = ["Turned people listed", "Swapped recordings listed", "Lone wrong labels listed"]
    print_row(["Data", "Suspects in the untouched data", *faults], header=True)
    for dataset, source in (("hapt", arguments.hapt), ("wisdm/2019_watch", arguments.watch)):
        windows = harjax.load_dataset(harjax.Config(dataset=dataset, source=source))
        folder = arguments.workdir / "suspects" / dataset.replace("/", "_")
        counts = np.zeros((len(faults), 2), int)
        for seed in SEEDS:
            faulty, planted = plant_faults(windows, seed)
            suspects = list_suspects(faulty, folder / str(seed))
            counts += [(len(names.intersection(suspects)), len(names)) for names in planted]
        untouched = len(list_suspects(windows, folder / "untouched"))
        print_row([dataset, untouched, *(f"{listed} of {total}" for listed, total in counts)])


if __name__ == "__main__":
    main()
