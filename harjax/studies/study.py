"""What an experiment file is handed: the user's flags, and a place for its tables."""

import csv
import dataclasses
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.errors import unknown
from datasets_builders.options import ReadOptions
from datasets_builders.schema import Windows
from harjax.config import Config, settings, unused_settings
from harjax.config.finetuning import FinetuneConfig
from harjax.config.runtime import RuntimeSettings
from harjax.data.loading import load_dataset
from harjax.data.rows import select
from harjax.errors import InputError
from harjax.results import report, verdicts
from harjax.results.tables import Cell, Plot, Table
from harjax.storage import checkpoints, migrate, opening, workdir as workdirs
from harjax.storage.files import read_json, write_bytes, write_json
from harjax.storage.release import released
from harjax.storage.remote.paths import as_path
from harjax.studies import archives
from harjax.sweeps import grid as grids

log = logging.getLogger(__name__)

_OF_SPLITS = {"window": ["leaking"], "recording": ["same_people"]}
# A job script may send its output into the workdir before the experiment starts.
_LOGS = (".log", ".out", ".err")
_QUICK_WINDOWS = 1500
_QUICK = "A quick trial of the pipeline, with little data and few epochs. The figures mean nothing."


@dataclasses.dataclass(frozen=True)
class _Identity:
    """What may not change in a study's workdir. Each run within it guards its own settings."""

    experiment: str
    quick: bool


class Study:
    """One run of an experiment. `harjax experiment` passes it to the file's `run(study)`.

    Attributes:
        workdir: The study's folder. Give each run a folder within it.
        overrides: The settings that the user gave as flags.
        quick: Whether to shrink the study to a trial of the pipeline.
        flags: The flags of `harjax experiment` that repeat the study, for flags.txt.

    Examples:
        >>> study = harjax.Study("widths", "runs/widths", overrides={"epochs": 3})
        >>> axes = study.axes(units=[16, 48])
        >>> configs = [study.config({"dataset": "uci_har"}, units=units) for units in axes["units"]]
        >>> [(config.units, config.epochs) for config in configs]
        [(16, 3), (48, 3)]
    """

    def __init__(
        self,
        name: str,
        workdir: str | os.PathLike,
        *,
        title: str | None = None,
        overrides: Mapping[str, Any] | None = None,
        grid: Mapping[str, Iterable[Any]] | None = None,
        quick: bool = False,
    ) -> None:
        self.workdir, self.overrides, self.quick = as_path(workdir), dict(overrides or {}), quick
        self._title, self._grid = title or name, grids.checked(grid or {})
        self._tables: list[Table] = []
        self._notes: list[str] = []
        self._caveats = {
            "simulated": False,
            **verdicts.flags(_OF_SPLITS.get(self.overrides.get("split", ""), ())),
        }
        self._identity = _Identity(name, quick)
        grid_flags = [grids.as_flag(*axis) for axis in self._grid.items()]
        self.flags = {"experiment": name, "quick": quick or None, "grid": grid_flags} | self.overrides
        workdirs.check(self.workdir, "experiment", self._identity, {})
        files = (path for path in self.workdir.glob("[!.]*") if path.is_file() and path.suffix not in _LOGS)
        if not migrate.read_config(self.workdir) and (other := next(files, None)):
            raise InputError(
                f"{self.workdir} already holds {other.name}, and an experiment may write files of any name there. "
                "Use a new --workdir."
            )

    def axes(self, **defaults: Iterable[Any]) -> dict[str, list[Any]]:
        """Declares the settings that the study varies. A flag fixes one, and `--grid` replaces its values."""
        if strays := self._grid.keys() - defaults.keys():
            varied = ", ".join(defaults) or "nothing"
            raise InputError(f"This study varies {varied}. Give {min(strays)} one value, as a flag.")
        if both := self._grid.keys() & self.overrides.keys():
            raise InputError(f"Give {min(both)} as a flag or in --grid, not both.")
        fixed = {name: [value] for name, value in self.overrides.items() if name in defaults}
        return grids.checked(defaults | fixed | self._grid)

    def config(self, paper: Mapping[str, Any], quick: Mapping[str, Any] | None = None, **run: Any) -> Config:
        """Layers the paper's settings, the `quick` ones if asked for, the user's flags, and this run's own.

        The study's reading options are for its own dataset, and its other settings for the models that use them.
        """
        layered = dict(paper) | (dict(quick or {}) if self.quick else {})
        config = Config(**layered | self.overrides | run)
        unused = set(unused_settings(config))
        for name in sorted(unused & self.overrides.keys()):
            self.note(f"{config.model} runs without --{name}, for which it has no use.")
        if config.dataset != layered.get("dataset", config.dataset):
            unused |= settings.declared(ReadOptions).keys() - self.overrides.keys() - run.keys()
        unset: dict[str, Any] = dict.fromkeys(unused)
        return dataclasses.replace(config, **unset)

    def finetune_config(self, dataset: str, **run: Any) -> FinetuneConfig:
        """Returns this run's settings with the user's flags for the machine; in a quick study, two epochs."""
        machine = {
            name: self.overrides[name]
            for name in settings.declared(RuntimeSettings)
            if name in self.overrides
        }
        return FinetuneConfig(dataset=dataset, **machine | run | ({"epochs": 2} if self.quick else {}))

    def windows(self, config: Config) -> Windows:
        """Opens a config's dataset; in a quick study, a random part of it."""
        windows = load_dataset(config)
        self._caveats["simulated"] |= windows.schema.simulated
        if not self.quick or len(windows) <= _QUICK_WINDOWS:
            return windows
        return select(windows, np.sort(np.random.default_rng(0).permutation(len(windows))[:_QUICK_WINDOWS]))

    def archive(self, dataset: str) -> str:
        """Returns a public dataset's archive in the folder `--source`, as in `study.archive("dsads")`.

        Raises:
            InputError: If nothing there is named like it.
        """
        if dataset not in archives.PATTERNS:
            raise unknown("archive", dataset, archives.PATTERNS)
        source = self.overrides.get("source")
        if not (archive := source and archives.find(Path(source), dataset)):
            raise InputError(f"nothing in --source is named like {' or '.join(archives.PATTERNS[dataset])}.")
        return str(archive)

    def scored_people(self, *datasets: Windows) -> list[str]:
        """Returns those on whom no setting may be chosen: the official test people, or else a fixed third.

        Give several datasets if they recorded the same people, as in `study.scored_people(phone, watch)`.
        """
        subject = np.concatenate([each.subject[each.label >= 0] for each in datasets])
        split = np.concatenate([each.split[each.label >= 0] for each in datasets])
        if official := sorted(set(subject[split == "test"].tolist())):
            return official
        people = sorted(set(subject.tolist()), key=lambda name: (len(name), name))
        drawn = np.random.default_rng(0).permutation(len(people))[: max(1, round(len(people) / 3))]
        return [people[index] for index in drawn]

    def history(self, folder: str | os.PathLike, column: str) -> list[float]:
        """Returns a column of a run's metrics.csv, such as `seconds`, with NaN for an empty cell."""
        with (as_path(folder) / "metrics.csv").open(newline="", encoding="utf-8") as file:
            return [float(row[column] or "nan") for row in csv.DictReader(file)]

    def release(
        self, run: opening.Source, name: str, *, temperature: float = 1.0, bout_s: float | None = None
    ) -> Path:
        """Writes a run's network to the folder `name` of the workdir, to hand to others, and returns that folder.

        It has the chosen weights and any shots, without the optimiser's state, and its logits are divided
        by `temperature`. `bout_s` is how long its timelines expect an activity to last, if not as in training.
        `study.release(study.workdir / "seed0", "model")` gives a folder for `--checkpoint`.
        """
        folder, checkpoint = self.workdir / name, released(opening.find(run), temperature, bout_s)
        if (folder / "config.json").exists():
            raise InputError(f"{folder} holds a run. Release the model under another name.")
        checkpoints.save_unless_there(folder, checkpoint)
        return folder

    def file(self, name: str, text: str) -> None:
        """Writes a file into the workdir, whole or not at all, be that on a disk or in a bucket."""
        self._record()
        write_bytes(self.workdir / name, text.encode())

    def note(self, text: str) -> None:
        """Adds a remark to the report."""
        if text not in self._notes:
            self._notes.append(text)
            log.info("%s", text)

    def table(
        self, name: str, caption: str, rows: Sequence[Mapping[str, Cell]], *, plot: Plot | None = None
    ) -> None:
        """Writes `<name>.csv` and any `<name>.png`, and adds them to report.html and result.json.

        Args:
            name: For the files.
            caption: What the numbers are, with their unit.
            rows: Cells by column. A list of numbers is repeats, and is shown as mean ± deviation.
            plot: `lines` or `bars` of the other columns over the first.
        """
        table = Table.of(name, caption, rows, plot)
        self._tables = [*(other for other in self._tables if other.name != name), table]
        self._record()
        table.write(self.workdir, self._labels())
        self.write()

    def _record(self) -> None:
        """Writes config.json, which says that the files beside it are the experiment's."""
        workdirs.record(
            self.workdir,
            "experiment",
            self._identity,
            {},
            self.flags,
            overrides=self.overrides,
            grid=self._grid,
        )

    def _labels(self) -> list[str]:
        """Returns the words that hold for the whole study, and then those that hold for some of its runs."""
        whole = verdicts.caveats(self._caveats)
        runs = [verdicts.caveats(read_json(path)) for path in sorted(self.workdir.glob("*/result.json"))]
        some = dict.fromkeys(
            f"some runs {words}" for caveats in runs for words in caveats if words not in whole
        )
        return [*whole, *some, *["quick"] * self.quick]

    def write(self, **extra: Any) -> str:
        """Writes report.html and result.json, with `extra` in the latter, and returns the tables as text."""
        labels = self._labels()
        flattered = [words for words in labels if not words.endswith(("simulated", "quick"))]
        result = {
            "format_version": migrate.RESULT_VERSION,
            "command": "experiment",
            "title": self._title,
            "quick": self.quick,
            **self._caveats,
            "warnings": [_QUICK] * self.quick
            + [f"The figures are flattered: {words}." for words in flattered],
            "notes": self._notes,
            "tables": {table.name: {"caption": table.caption, "rows": table.rows} for table in self._tables},
        }
        self._record()
        write_json(self.workdir / "result.json", extra | result)
        flags = self.overrides | {f"grid={name}": values for name, values in self._grid.items()}
        pictures = {t.name: (self.workdir / f"{t.name}.png").read_bytes() for t in self._tables if t.plot}
        report.write(self.workdir, "study", result, flags, tables=self._tables, pictures=pictures)
        return "\n\n".join(table.text(labels) for table in self._tables)
