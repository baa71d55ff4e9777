"""`harjax predict`."""

import collections
import dataclasses
import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from datasets_builders.options import setting
from datasets_builders.reading.names import counted, printable
from harjax.cli.commands.finetune import Origin
from harjax.cli.summaries import columns
from harjax.config.prediction import PredictConfig
from harjax.errors import InputError
from harjax.storage.files import files_below, write_bytes, write_csv
from harjax.storage.own_files import TEXT_MARK, is_own, refuse_to_replace
from harjax.storage.remote.paths import as_path

if TYPE_CHECKING:
    from harjax.inference.segments import Segment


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


def run(origin: OptionalOrigin, files: Files, config: PredictConfig) -> int:
    """Returns 1 if any recording could not be labelled, once the others are done."""
    output = folder = as_path(files.output)
    totals_file = output / "totals.csv"
    if is_table := output.suffix.lower() == ".csv":
        folder, totals_file = output.with_suffix(""), output.with_suffix(".totals.csv")
    elif output.is_file() or (output.suffix[1:].isalpha() and not output.is_dir()):
        raise InputError(f"--output={output} should name a .csv file, or a folder.")
    # The other files depend on how many recordings there are.
    refuse_to_replace([totals_file], files.overwrite)
    notes_file = folder / "notes.txt"
    in_folder = [path for path in files_below(folder) if path.suffix.lower() in (".csv", ".png")]

    from harjax.inference.timeline import label_each, label_one, open_checkpoint, open_source
    from harjax.inference.timeline_files import free_name, totals, write_timeline
    from harjax.inference.timeline_plot import plot

    checkpoint = open_checkpoint(origin.checkpoint, files.source, config, origin.model)
    # Earlier output may lie within the source, and must not be read as a recording.
    earlier = [
        path
        for path in (output, totals_file, notes_file, *in_folder)
        if isinstance(path, Path) and is_own(path)
    ]
    durations_s, segments, errors, rows, notes, taken = [], [], [], [], [], {"totals"}
    with open_source(checkpoint, files.source, config, without=earlier) as recordings:
        is_one = is_table and recordings.is_one
        refuse_to_replace(
            [output, output.with_suffix(".png")] if is_one else [notes_file, *in_folder],
            files.overwrite,
        )
        labelled: Any = label_each(checkpoint, recordings, config)
        if is_one:
            recording = recordings.only()
            labelled = [(as_path(files.source).name, label_one(checkpoint, recording, config), recording)]
        for name, timeline, recording in labelled:
            if isinstance(timeline, InputError):
                errors.append(timeline)
                notes.append(f"{name}\n  Failed: {' '.join(str(timeline).splitlines())}")
                continue
            name = free_name(name, taken)
            write_timeline(table := output if is_one else folder / f"{name}.csv", timeline)
            if is_one or files.plots:
                write_bytes(table.with_suffix(".png"), plot(timeline, recording, name))
            durations_s.append(timeline.duration_s)
            segments += timeline.segments
            rows += [(name, *row) for row in totals(timeline)]
            notes.append("\n  ".join([name, *map("Warning: {}".format, timeline.warnings), *timeline.notes]))
    if not durations_s:
        raise errors[0]
    simulated = checkpoint.schema.simulated
    # The totals of a single recording leave out the column of its name.
    header = ["recording", "activity", "seconds", "share", *["caveat"] * simulated]
    write_csv(totals_file, header[is_one:], [row[is_one:] for row in rows])
    if is_one:
        written = f"{output}, {totals_file} and {output.with_suffix('.png')}"
    else:
        write_bytes(notes_file, printable(TEXT_MARK + "\n".join([*notes, ""])).encode(errors="replace"))
        written = f"{counted(len(durations_s), 'timeline')} in {folder}, and {totals_file}"
    _print_shares(segments, sum(durations_s), config)
    print(f"Wrote {written}" + " (model trained on simulated data)" * simulated)
    if errors:
        print(f"{counted(len(errors), 'file')} could not be labelled. {notes_file} says why.")
    return int(bool(errors))


def _print_shares(segments: list["Segment"], duration_s: float, config: PredictConfig) -> None:
    """Prints the time in each activity, and points out low confidence if it covers a tenth of the time."""
    spent_s: Any = collections.Counter()
    unsure_s = 0.0
    for start_s, end_s, activity, confidence in segments:
        spent_s[activity] += end_s - start_s
        unsure_s += (end_s - start_s) * (confidence < 0.5)
    shares = [*spent_s.most_common(), ("(unlabelled)", max(0, duration_s - spent_s.total()))]
    rows = [
        (name, str(datetime.timedelta(seconds=round(seconds))), f"{seconds / duration_s:4.0%}")
        for name, seconds in shares
    ]
    print(columns(rows))
    if (unsure := unsure_s / duration_s) >= 0.1 and not config.min_confidence:
        print(f"The model is unsure of {unsure:.0%}. --min_confidence=0.5 leaves such stretches unlabelled.")
