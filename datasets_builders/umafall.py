"""UMAFall, by Casilari, Santoyo-Ramón and Cano-García: a phone and four tags, in trials of 15 s."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import MAX_GAP_S
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.names import listing, squash
from datasets_builders.reading.notes import Notes
from datasets_builders.reading.text import read_text
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout, cut_bouts, with_options
from datasets_builders.signals.channels import choose
from datasets_builders.signals.clocks import without_bursts
from datasets_builders.signals.grouping import runs
from datasets_builders.signals.physics import calm_parts, gyro_agreement
from datasets_builders.signals.positions import Arrangement
from datasets_builders.signals.resampling import regular_times, resample_at
from datasets_builders.signals.units import TO_SI
from datasets_builders.signals.windowing import sliding_starts
from datasets_builders.storage.base import Reading, WindowBuilder

# By the letters of their names in the files.
_CLASSES = {
    "walking": "walking",
    "jogging": "jogging",
    "goupstairs": "walking_upstairs",
    "godownstairs": "walking_downstairs",
    "hopping": "jumping",
    "bending": "bending",
    "sittinggettinguponachair": "sitting_down_and_getting_up",
    "lyingdownonabed": "lying_down_on_bed",
    "aplausing": "clapping",
    "handsup": "raising_hands",
    "makingacall": "making_a_call",
    "openingdoor": "opening_a_door",
    "forwardfall": "falling_forward",
    "backwardfall": "falling_backward",
    "lateralfall": "falling_sideways",
}
# In the order of their usual ids. The phone is in the pocket, and has no gyroscope in the files.
_POSITIONS = ("pocket", "chest", "waist", "wrist", "ankle")
_PHONE = "pocket"
# In the order of their types in the files.
_TO_SI = {"acc": TO_SI["g"], "gyro": TO_SI["deg/s"]}
_RATE_HZ, _PHONE_RATE_HZ = 20.0, 200.0
_NAME = r"UMAFall_Subject_(\d+)_(?:ADL|Fall)_(\w+?)_(\d+)_\d{4}-[^/]*\.csv"
_COLUMNS = ("time_ms", "sample", "x", "y", "z", "type", "id")
# A few broken rows are bridged. More mean that the rest cannot be trusted either.
_MOST_BROKEN = 0.01
# The devices' clocks run up to this much faster than their settings.
_CLOCK_TOLERANCE = 0.02
_X_AND_Z_NEGATED = np.array([-1, 1, -1], np.float32)
# A window that moves less than this share of its trial's liveliest shows the wait before or after.
_LIVELY = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class _Trial:
    """One file on a regular clock: [time, 3] by position and sensor, and the ticks at which none pauses."""

    name: str
    subject: str
    label: int
    signals: dict[str, dict[str, np.ndarray]]
    running: np.ndarray


class Umafall(WindowBuilder):
    """Half-overlapping windows of 3 s from the lively part of each trial, each position a window of its own."""

    def read(self, source: Source, notes: Notes) -> Reading:
        arrangement = self._arrangement(notes)
        default = Schema(
            channels=arrangement.channels,
            classes=tuple(_CLASSES.values()),
            rate_hz=_RATE_HZ,
            window=60,
            windowing="sliding",
            stride=30,
        )
        schema = with_options(default, self.options)
        notes.say("The files' g and deg/s were converted to m/s² and rad/s.")
        notes.say(
            "A label covers its whole trial, rest included, so only windows that move at least half as much "
            "as their trial's liveliest were kept. Their labels remain approximate."
        )
        return schema, cut_bouts(self._bouts(source, arrangement, schema, notes), schema, notes)

    def _arrangement(self, notes: Notes) -> Arrangement:
        options = self.options
        sensors = choose("sensor", options.sensors, list(_TO_SI))
        positions = choose("position", options.positions, _POSITIONS)
        as_channels = (options.positions_as or self.entry.positions_as) == "channels"
        worn = dict.fromkeys(positions, sensors)
        if _PHONE not in positions or "gyro" not in sensors:
            return Arrangement(worn, as_channels)
        if as_channels and "acc" in sensors and len(positions) > 1:
            worn[_PHONE] = ("acc",)
        elif options.positions is None:
            notes.say("The phone in the pocket was left out, as it has no gyroscope. --sensors=acc keeps it.")
            del worn[_PHONE]
        elif options.sensors is None:
            notes.say("The gyroscope was left out, as the phone in the pocket has none.")
            worn = dict.fromkeys(positions, ("acc",))
        else:
            raise InputError(
                "The phone in the pocket has no gyroscope. Pass --sensors=acc, or other --positions."
            )
        return Arrangement(worn, as_channels)

    def _bouts(
        self, source: Source, arrangement: Arrangement, schema: Schema, notes: Notes
    ) -> Iterator[Bout]:
        trials = list(self._trials(source, schema.rate_hz, notes))
        if any("gyro" in sensors for sensors in arrangement.sensors.values()):
            _turn_gyroscopes(trials, schema.rate_hz, notes)
        for session, trial in enumerate(trials):
            signals = {}
            for position, sensors in arrangement.sensors.items():
                if set(sensors) <= trial.signals.get(position, {}).keys():
                    signals[position] = np.hstack([trial.signals[position][sensor] for sensor in sensors])
                else:
                    fate = ", whose channels are zero there" if arrangement.side_by_side else ""
                    notes.count(f"Trials without the {position}{fate}", 1)
            stretches = [run for run in runs(trial.running) if trial.running[run.start]]
            for run, lively in zip(stretches, _lively(trial, stretches, schema), strict=True):
                shared = Bout(
                    signal=np.empty(0),
                    rate_hz=schema.rate_hz,
                    label=trial.label,
                    subject=trial.subject,
                    recording=trial.name,
                    session=session,
                    time_s=run.start / schema.rate_hz,
                    may_start=lively,
                )
                yield from arrangement.bouts(shared, {name: values[run] for name, values in signals.items()})

    def _trials(self, source: Source, rate_hz: float, notes: Notes) -> Iterator[_Trial]:
        files: dict[str, File] = {}
        for file in source.matching(_NAME):
            if (other := files.setdefault(file.path.name, file)) is not file:
                raise InputError(f"{source.path} holds both {other} and {file}. Point --source at one copy.")
        if not files:
            raise InputError(
                f"{source.path} holds no UMAFall_Subject_*.csv. --source should be {self.entry.source}."
            )
        ruined = []
        for file in files.values():
            person, activity, number = re.findall(_NAME, file.path.name, re.IGNORECASE)[0]
            if squash(activity) not in _CLASSES:
                raise InputError(
                    f"{file} has the activity {activity!r}, which is not in UMAFall. Take it out."
                )
            subject, label = str(int(person)), list(_CLASSES).index(squash(activity))
            notes.count("Trials read", 1)
            if streams := _read_streams(file, notes):
                clocked = _on_one_clock(streams, rate_hz, self.options.max_gap_s or MAX_GAP_S, notes)
                yield _Trial(f"{subject}/{activity}_{number}", subject, label, *clocked)
            else:
                ruined.append(subject)
        if len(ruined) == len(files):
            raise InputError(f"No trial in {source.path} has readable numbers. Get a new copy.")
        notes.count(f"Trials dropped for unreadable numbers (subject {listing(ruined)})", len(ruined))


def _read_streams(file: File, notes: Notes) -> dict[tuple[str, str], np.ndarray]:
    """Returns rows of time in ms, x, y and z for each position and sensor; none if the file is ruined."""
    text = read_text(file)
    lines = [line for line in text.splitlines() if line.strip(" ;") and not line.startswith("%")]
    table = pl.read_csv(
        "\n".join([";".join(_COLUMNS), *lines]).replace(" ", "").encode(),
        separator=";",
        infer_schema=False,
        quote_char=None,
        truncate_ragged_lines=True,
    )
    rows = table.cast(pl.Float64, strict=False).to_numpy()
    whole = np.isfinite(rows).all(axis=1)
    if not whole.any() or np.mean(~whole) > _MOST_BROKEN:
        return {}
    notes.count("Rows dropped as malformed", np.sum(~whole))
    rows = rows[whole]
    streams = {}
    for number, position in _positions_by_id(text).items():
        for kind, sensor in enumerate(_TO_SI):
            own = rows[(rows[:, -1] == number) & (rows[:, -2] == kind)][:, [0, 2, 3, 4]]
            if sensor == "acc":
                notes.count("Rows dropped for an acceleration of zero", np.sum(~own[:, 1:].any(axis=1)))
                own = own[own[:, 1:].any(axis=1)]
            if len(own) > 1:
                streams[position, sensor] = own
    return streams


def _positions_by_id(text: str) -> dict[int, str]:
    """Reads lines such as `%C4:BE:84:70:0E:80; 3; WRIST; SensorTag`, in case a release numbers its tags anew."""
    listed = re.findall(
        rf"^%[\w:]+; *(\d+); *\w*({'|'.join(_POSITIONS)})", text, re.IGNORECASE | re.MULTILINE
    )
    return {int(number): name.lower() for number, name in listed} or dict(enumerate(_POSITIONS))


def _on_one_clock(
    streams: dict[tuple[str, str], np.ndarray], rate_hz: float, max_gap_s: float, notes: Notes
) -> tuple[dict[str, dict[str, np.ndarray]], np.ndarray]:
    """Resamples the time that all devices share, and marks the ticks at which none of them pauses."""
    times = {}
    for (position, sensor), rows in streams.items():
        step_s = 1 / (_PHONE_RATE_HZ if position == _PHONE else _RATE_HZ)
        arrival = rows[:, 0] / 1000
        times[position, sensor] = time = without_bursts(arrival, step_s * (1 - _CLOCK_TOLERANCE))
        notes.count("Samples that came late in a burst, and were moved back", np.sum(arrival - time > step_s))
        bridged = (np.diff(time) > 2.5 * step_s) & (np.diff(time) <= max_gap_s)
        notes.count("Shorter pauses bridged by interpolation", bridged.sum())
    ticks = regular_times(max(t[0] for t in times.values()), min(t[-1] for t in times.values()), rate_hz)
    running = np.ones(len(ticks), bool)
    signals: dict[str, dict[str, np.ndarray]] = {}
    for (position, sensor), time in times.items():
        values = streams[position, sensor][:, 1:] * _TO_SI[sensor]
        signals.setdefault(position, {})[sensor] = resample_at(time, values, ticks, rate_hz)
        for last in np.flatnonzero(np.diff(time) > max_gap_s):
            running &= (ticks <= time[last]) | (ticks >= time[last + 1])
    notes.count(f"Cuts where a device pauses for over {max_gap_s:g} s", np.sum(running[:-1] & ~running[1:]))
    return signals, running


def _turn_gyroscopes(trials: Sequence[_Trial], rate_hz: float, notes: Notes) -> None:
    """Brings the gyroscopes to their accelerometers' axes, unless a corrected release has them there."""
    tags = [tag for trial in trials for tag in trial.signals.values() if tag.keys() == _TO_SI.keys()]
    calm = list(calm_parts((tag["acc"], tag["gyro"], rate_hz) for tag in tags))
    as_written = gyro_agreement(calm)
    negated = gyro_agreement((acc, gyro * _X_AND_Z_NEGATED, rate_hz) for acc, gyro, _ in calm)
    if as_written and negated and as_written.correlation > negated.correlation:
        notes.say("The gyroscopes agree with how gravity turns, and were left as they are.")
        return
    for tag in tags:
        tag["gyro"] *= _X_AND_Z_NEGATED
    evidence = (
        f", which takes their correlation with how gravity turns from {as_written.correlation:.2f} "
        f"to {negated.correlation:.2f}"
        if as_written and negated
        else ", as in the 2021 release; too little of this data is calm to check that"
    )
    notes.say(f"The gyroscopes' x and z were negated{evidence}.")


def _lively(trial: _Trial, stretches: Sequence[slice], schema: Schema) -> list[np.ndarray]:
    """Marks for each stretch the starts of the windows that move enough.

    Every position counts, kept or not, so that all choices of positions and sensors hold the same moments.
    """
    worn = [sensors["acc"] for sensors in trial.signals.values() if "acc" in sensors]
    movements, liveliest = [], 0.0
    for run in stretches:
        movement = np.zeros(0)
        if run.stop - run.start >= schema.window:
            windows = np.lib.stride_tricks.sliding_window_view(np.hstack(worn)[run], schema.window, axis=0)
            movement = np.linalg.norm(windows.std(axis=-1), axis=-1)
            starts = sliding_starts(run.stop - run.start, schema.window, schema.stride or 1)
            liveliest = max(liveliest, movement[starts].max())
        movements.append(movement)
    return [movement >= _LIVELY * liveliest for movement in movements]
