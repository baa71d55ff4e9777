"""`harjax predict`."""

import collections
import dataclasses
import datetime
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from datasets_builders.options import setting
from datasets_builders.reading.names import counted, printable
from harjax.buckets.paths import as_path
from harjax.cli.commands.finetune import Origin
from harjax.config.prediction import PredictConfig
from harjax.errors import InputError
from harjax.storage.files import files_below, write_bytes, write_csv
from harjax.storage.own_files import TEXT_MARK, is_own, refuse_to_replace

if TYPE_CHECKING:
    from datasets_builders.recordings.unlabelled import Recordings
    from harjax.storage.checkpoints import Checkpoint

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class OptionalOrigin(Origin):
    checkpoint: str | None = setting(  # type: ignore[assignment]
        None, "The workdir of a run, a sweep or a fine-tuning; else `pretrained`, the built-in model."
    )


@dataclasses.dataclass(frozen=True)
class Files:
    source: str = setting("", "A table or an app's export, or a folder of them.", required=True)
    output: str = setting(
        "timeline.csv", "The timeline, with its plot and totals beside it; or a folder, for several."
    )
    plots: bool = setting(False, "In a folder of timelines, plot each too.")
    overwrite: bool = setting(False, "Replace earlier output of harjax. No other file is ever replaced.")


EXAMPLE = "--checkpoint=runs/a --source=walk.csv --output=timeline.csv"
FLAGS = (OptionalOrigin, Files, PredictConfig)
# Stretches below this confidence are pointed out, if they last this share of the recording.
_DOUBTFUL, _SHARE_WORTH_A_WORD = 0.5, 0.1
_NOTES = "notes.txt"
_SIMULATED = " (model trained on simulated data)"


def run(origin: OptionalOrigin, files: Files, config: PredictConfig) -> int:
    output, source = as_path(files.output), as_path(files.source)
    names_a_table = output.suffix.lower() == ".csv"
    if not names_a_table and (output.is_file() or (output.suffix[1:].isalpha() and not output.is_dir())):
        raise InputError(f"--output={output} should name a .csv file, or a folder.")
    folder = output.with_suffix("") if names_a_table else output
    totals = output.with_suffix(".totals.csv") if names_a_table else output / "totals.csv"
    if source.resolve() in (output.resolve(), totals.resolve()):
        raise InputError(f"--output={output} would replace the recording. Choose another.")
    refuse_to_replace(
        [output, output.with_suffix(".png"), totals] if names_a_table else [totals], files.overwrite
    )

    from harjax.inference.timeline import find_checkpoint, recordings_for

    found = find_checkpoint(origin.checkpoint, origin.model).for_person(config.person)
    in_the_way = [
        path for path in files_below(folder) if path.suffix.lower() in (".csv", ".png") or path.name == _NOTES
    ]
    # Earlier output may lie within the source, and is no recording.
    earlier = [path for path in (output, totals, *in_the_way) if isinstance(path, Path) and is_own(path)]
    with recordings_for(found, files.source, config, without=earlier) as recordings:
        if names_a_table and recordings.is_one:
            return _one(found, recordings, config, files, totals)
        if other := next((path for path in in_the_way if not is_own(path)), None):
            raise InputError(
                f"The timelines would go into {folder}, which holds other files, such as {other.name}. "
                "Choose another --output."
            )
        refuse_to_replace(in_the_way, files.overwrite)
        return _each(found, recordings, config, files, folder, totals)


def _one(
    found: "Checkpoint", recordings: "Recordings", config: PredictConfig, files: Files, totals: Path
) -> int:
    from harjax.inference import timeline_files
    from harjax.inference.timeline import label_recording
    from harjax.inference.timeline_plot import plot

    timeline, recording = label_recording(found, recordings.only(), config, files.source)
    table, extra = as_path(files.output), timeline_files.caveat(timeline)
    timeline_files.write_timeline(table, timeline)
    write_csv(totals, [*timeline_files.TOTALS, *extra], list(timeline_files.totals(timeline)))
    write_bytes(picture := table.with_suffix(".png"), plot(timeline, recording, as_path(files.source).name))
    _print_shares(timeline.seconds_by_activity(), timeline.duration_s)
    doubtful = (
        sum(s.end_s - s.start_s for s in timeline.segments if s.confidence < _DOUBTFUL) / timeline.duration_s
    )
    if doubtful >= _SHARE_WORTH_A_WORD and not config.min_confidence:
        print(
            f"The model is unsure of {doubtful:.0%}. --min_confidence={_DOUBTFUL} leaves such stretches unlabelled."
        )
    print(f"Wrote {table}, {totals} and {picture}" + _SIMULATED * timeline.simulated)
    return 0


def _each(
    found: "Checkpoint",
    recordings: "Recordings",
    config: PredictConfig,
    files: Files,
    folder: Path,
    totals: Path,
) -> int:
    """Returns 1 if any recording failed, once the others are done."""
    from harjax.inference import timeline_files
    from harjax.inference.timeline import label_each
    from harjax.inference.timeline_plot import plot

    rows, notes, taken, failed, duration_s = [], [], {"totals"}, [], 0.0
    spent: dict[str, float] = collections.defaultdict(float)
    for name, labelled in label_each(found, recordings, config):
        if isinstance(labelled, InputError):
            log.warning("No timeline of %s: %s", printable(name), printable(str(labelled)))
            notes.append(f"{name}\n  Failed: {' '.join(str(labelled).splitlines())}")
            failed.append(labelled)
            continue
        (timeline, recording), name = labelled, timeline_files.free_name(name, taken)
        timeline_files.write_timeline(folder / f"{name}.csv", timeline)
        if files.plots:
            write_bytes(folder / f"{name}.png", plot(timeline, recording, name))
        rows += [(name, *row) for row in timeline_files.totals(timeline)]
        notes.append(
            "\n  ".join([name, *(f"Warning: {each}" for each in timeline.warnings), *timeline.notes])
        )
        duration_s += timeline.duration_s
        for activity, seconds in timeline.seconds_by_activity().items():
            spent[activity] += seconds
    if not duration_s:
        raise failed[0]
    simulated = found.schema.simulated
    write_bytes(folder / _NOTES, (TEXT_MARK + printable("\n".join([*notes, ""]))).encode(errors="replace"))
    write_csv(totals, ["recording", *timeline_files.TOTALS, *["caveat"] * simulated], rows)
    _print_shares(dict(sorted(spent.items(), key=lambda item: -item[1])), duration_s)
    print(f"Wrote {counted(len(taken) - 1, 'timeline')} in {folder}, and {totals}" + _SIMULATED * simulated)
    if failed:
        print(f"{counted(len(failed), 'file')} could not be labelled. {folder / _NOTES} says why.")
    return int(bool(failed))


def _print_shares(spent: Mapping[str, float], duration_s: float) -> None:
    shares = [*spent.items(), ("(unlabelled)", max(0, duration_s - sum(spent.values())))]
    width = max(len(name) for name, _ in shares)
    for name, seconds in shares:
        print(f"{name:<{width}}  {datetime.timedelta(seconds=round(seconds))}  {seconds / duration_s:4.0%}")
