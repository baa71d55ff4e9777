"""`harjax predict`."""

import dataclasses
import datetime

from datasets_builders.options import setting
from harjax.buckets.paths import as_path
from harjax.cli.commands.finetune import Origin
from harjax.config.prediction import PredictConfig
from harjax.errors import InputError
from harjax.storage.files import refuse_to_replace, write_bytes, write_csv


@dataclasses.dataclass(frozen=True)
class OptionalOrigin(Origin):
    checkpoint: str | None = setting(  # type: ignore[assignment]
        None, "The workdir of a run, a sweep or a fine-tuning; else `pretrained`, the built-in model."
    )


@dataclasses.dataclass(frozen=True)
class Files:
    source: str = setting("", "The recording: a table, or a phone app's export.", required=True)
    output: str = setting("timeline.csv", "The timeline. Its plot and the totals go beside it.")
    overwrite: bool = setting(False, "Replace earlier output.")


EXAMPLE = "--checkpoint=runs/a --source=walk.csv --output=timeline.csv"
FLAGS = (OptionalOrigin, Files, PredictConfig)
# Stretches below this confidence are pointed out, if they last this share of the recording.
_DOUBTFUL, _SHARE_WORTH_A_WORD = 0.5, 0.1


def run(origin: OptionalOrigin, files: Files, config: PredictConfig) -> None:
    table = as_path(files.output)
    if table.suffix.lower() != ".csv":
        raise InputError(f"--output={table} should name a .csv file.")
    picture, totals = table.with_suffix(".png"), table.with_suffix(".totals.csv")
    if as_path(files.source).resolve() in (table.resolve(), totals.resolve()):
        raise InputError(f"--output={table} would replace the recording. Choose another.")
    refuse_to_replace([table, picture, totals], files.overwrite)

    from harjax.inference.timeline import Segment, label_recording
    from harjax.inference.timeline_plot import plot

    timeline, recording = label_recording(origin.checkpoint, files.source, config, origin.model)
    extra = {"caveat": "simulated"} if timeline.simulated else {}
    rows = [
        (round(s.start_s, 3), round(s.end_s, 3), s.activity, round(s.confidence, 4), *extra.values())
        for s in timeline.segments
    ]
    write_csv(table, [*Segment._fields, *extra], rows)
    spent = timeline.seconds_by_activity()
    shares = [
        (name, round(seconds, 3), round(seconds / timeline.duration_s, 4), *extra.values())
        for name, seconds in spent.items()
    ]
    write_csv(totals, ["activity", "seconds", "share", *extra], shares)
    write_bytes(picture, plot(timeline, recording, as_path(files.source).name))

    width = max(len(name) for name in [*spent, "(unlabelled)"])
    for name, seconds in [
        *spent.items(),
        ("(unlabelled)", max(0, timeline.duration_s - sum(spent.values()))),
    ]:
        print(
            f"{name:<{width}}  {datetime.timedelta(seconds=round(seconds))}  {seconds / timeline.duration_s:4.0%}"
        )
    doubtful = (
        sum(s.end_s - s.start_s for s in timeline.segments if s.confidence < _DOUBTFUL) / timeline.duration_s
    )
    if doubtful >= _SHARE_WORTH_A_WORD and not config.min_confidence:
        print(
            f"The model is unsure of {doubtful:.0%}. --min_confidence={_DOUBTFUL} leaves such stretches unlabelled."
        )
    print(f"Wrote {table}, {totals} and {picture}" + (" (model trained on simulated data)" if extra else ""))
