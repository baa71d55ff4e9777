"""Several datasets as one, matched by rate, window, channels and classes, with their people kept apart."""

import collections
import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.names import listing
from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.channels import channel_names, position_of
from harjax.config import settings
from harjax.config.data import DataSettings
from harjax.data.class_mapping import DROPPED, map_classes
from harjax.data.cohorts import cohort
from harjax.data.conversion import Conversion
from harjax.data.drawing import balanced_rows
from harjax.data.origins import starts_s, with_origin
from harjax.data.rows import end_to_end, select

_COLUMNS = ("label", "subject", "recording", "start", "split", "position", "dataset", "origin")


def pool_datasets(
    datasets: Mapping[str, Windows],
    *,
    rate_hz: float | None = None,
    window: int | None = None,
    sensors: Sequence[str] | None = None,
    rename_classes: Sequence[str] | None = None,
    drop_classes: Sequence[str] | None = None,
    keep_classes: Sequence[str] | None = None,
    max_class_windows: int | None = None,
) -> Windows:
    """Joins datasets into one for `train`, `sweep` and the rest. Signals are converted only when they are read.

    A subject is called `<dataset>:<name>`, and a split takes its share of each dataset's people. Datasets that
    have the same people, such as `hapt` and `uci_har`, use one name for them.

    Args:
        datasets: Windows by name. Call a public dataset as `--dataset` does, so that its people are known.
        rate_hz: The rate to resample to; by default the lowest.
        window: Samples to keep of the middle of each window; by default as many as the shortest has.
        sensors: Those to keep; by default the ones that all datasets have.
        rename_classes: Pairs such as `jogging=running`, or `dsads:running=jogging` for one dataset.
            Classes that have one name are one class.
        drop_classes: Classes to leave out, such as `typing` or `wisdm/2019:stairs`.
        keep_classes: The only classes to keep, by their new names.
        max_class_windows: The most windows that a dataset gives of a class, drawn evenly from its people.

    Examples:
        >>> import numpy as np
        >>> lab = harjax.from_arrays(np.ones((2, 100, 3)), ["walk", "jog"], [1, 2], rate_hz=50)
        >>> home = harjax.from_arrays(np.ones((2, 60, 3)), ["walk", "run"], [1, 1], rate_hz=20)
        >>> both = harjax.pool_datasets({"lab": lab, "home": home}, rename_classes=["jog=run"])
        >>> both.signal.shape, both.schema.classes, both.subject.tolist()
        ((4, 40, 3), ('run', 'walk'), ['lab:1', 'lab:2', 'home:1', 'home:1'])
    """
    _check_members(datasets)
    asked = DataSettings(
        rate_hz=rate_hz,
        window=window,
        sensors=sensors,  # type: ignore[arg-type]
        rename_classes=rename_classes,  # type: ignore[arg-type]
        drop_classes=drop_classes,  # type: ignore[arg-type]
        keep_classes=keep_classes or (),  # type: ignore[arg-type]
        max_class_windows=max_class_windows,
    )
    settings.check(asked)  # It also makes a tuple of any sequence.
    classes, indices = map_classes(
        {name: windows.schema.classes for name, windows in datasets.items()},
        asked.rename_classes or (),
        asked.drop_classes or (),
        asked.keep_classes,
    )
    schema = _common_schema(datasets, classes, asked)
    parts = {
        name: _member(name, with_origin(windows, name), schema, indices[name], asked.max_class_windows)
        for name, windows in datasets.items()
    }
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts.values()]) for name in _COLUMNS
    }
    used, label = np.unique(columns["label"], return_inverse=True)
    schema = dataclasses.replace(schema, classes=tuple(classes[index] for index in used))
    session, time_s = _sessions(parts)
    columns |= {"label": label.astype(np.int32), "session": session, "time_s": time_s}
    if any(part.file is not None for part in parts.values()):
        named = [part.file if part.file is not None else np.full(len(part), "") for part in parts.values()]
        columns |= {"file": np.concatenate(named), "file_s": np.concatenate([*map(starts_s, parts.values())])}
    sources = hashlib.sha256(repr([part.source for part in parts.values()]).encode()).hexdigest()[:12]
    identity = repr([schema, *((name, part.fingerprint) for name, part in parts.items())])
    warnings = [warning for part in parts.values() for warning in part.warnings]
    if not schema.gravity and any(windows.schema.gravity for windows in datasets.values()):
        lacking = listing(name for name, windows in datasets.items() if not windows.schema.gravity)
        warnings.append(f"Gravity was taken out of every dataset, because {lacking} has none.")
    return Windows(
        schema=schema,
        signal=end_to_end([part.signal for part in parts.values()]),
        fingerprint=hashlib.sha256(identity.encode() + columns["label"].tobytes()).hexdigest(),
        notes=(*(note for part in parts.values() for note in part.notes), *_notes(parts, classes)),
        warnings=tuple(warnings),
        source=f"{','.join(datasets)}@{sources}",
        **columns,
    )


def _check_members(datasets: Mapping[str, Windows]) -> None:
    is_mapping = isinstance(datasets, Mapping) and len(datasets) > 0
    if not (is_mapping and all(isinstance(windows, Windows) for windows in datasets.values())):
        raise InputError('pool_datasets takes windows by name, such as {"hapt": first, "dsads": second}.')
    for name, windows in datasets.items():
        if not isinstance(name, str) or not name or name != name.strip() or set(name) & set(",:"):
            raise InputError(f"A dataset's name is text without a comma or a colon, not {name!r}.")
        if windows.dataset is not None:
            raise InputError(f"{name} is a pool already. Pool all the datasets in one call.")
        if windows.length is not None:
            raise InputError(f"{name} has padded windows, which cannot be pooled. Cut them to one length.")


def _common_schema(datasets: Mapping[str, Windows], classes: tuple[str, ...], asked: DataSettings) -> Schema:
    schemas = [windows.schema for windows in datasets.values()]
    rate_hz = asked.rate_hz or min(schema.rate_hz for schema in schemas)
    samples = {name: round(w.schema.window * rate_hz / w.schema.rate_hz) for name, w in datasets.items()}
    shortest = min(samples, key=lambda name: samples[name])
    window = asked.window or samples[shortest]
    if window > samples[shortest]:
        raise InputError(
            f"The windows of {shortest} have {samples[shortest]} samples at {rate_hz:g} Hz, too few for "
            f"--window={window}. Lower it, or leave that dataset out."
        )
    cuts = {(schema.rate_hz, schema.window, schema.windowing, schema.stride) for schema in schemas}
    first = schemas[0]
    cut_alike = len(cuts) == 1 and (schemas[0].rate_hz, schemas[0].window) == (rate_hz, window)
    return Schema(
        channels=_common_channels(datasets, asked.sensors),
        classes=classes,
        rate_hz=rate_hz,
        window=window,
        gravity=all(schema.gravity for schema in schemas),
        windowing=first.windowing if cut_alike else "sliding",
        stride=first.stride if cut_alike else None,
        smoothing=max(schema.smoothing for schema in schemas),
        simulated=any(schema.simulated for schema in schemas),
    )


def _common_channels(datasets: Mapping[str, Windows], sensors: Sequence[str] | None) -> tuple[str, ...]:
    first = next(iter(datasets.values())).schema.channels
    channels = channel_names(dict.fromkeys(sensor.lower() for sensor in sensors)) if sensors else first
    for name, windows in datasets.items():
        available = windows.schema.channels
        shared = tuple(channel for channel in channels if channel in available)
        if not shared or (sensors and shared != channels):
            side_by_side = any(map(position_of, (*available, *channels)))
            way = (
                "Pass --positions_as=windows." if side_by_side else "Choose --sensors that all datasets have."
            )
            raise InputError(
                f"{name} lacks {listing(set(channels) - set(available))}: it has {listing(available)}.\n{way}"
            )
        channels = shared
    return channels


def _member(name: str, whole: Windows, schema: Schema, indices: np.ndarray, most: int | None) -> Windows:
    """Returns a dataset's share of the pool, converted to the pool's schema and classes."""
    label = np.where(whole.label >= 0, indices[whole.label], DROPPED)
    rows = wanted = np.flatnonzero(label != DROPPED)
    if not len(rows):
        raise InputError(
            f"No window of {name} has a class that is kept. Leave the dataset out, or keep more."
        )
    if most:
        rows = rows[balanced_rows(label[rows], whole.subject[rows], most, np.random.default_rng(0))]
    kept, convert = select(whole, rows), Conversion(whole.schema, schema, schema.channels)
    left_out = {
        "without a label": np.sum(whole.label < 0),
        "of classes that are not kept": np.sum(whole.label >= 0) - len(wanted),
        f"beyond {most} of a class": len(wanted) - len(rows),
    }
    notes = [*whole.notes, *convert.notes("pool")]
    notes += [f"Windows left out {why}: {count:,}." for why, count in left_out.items() if count]
    notes.append(f"Gives {len(rows):,} windows of {len(set(kept.subject))} subjects.")
    return dataclasses.replace(
        convert.apply(kept),
        label=label[rows],
        subject=np.char.add(f"{cohort(name)}:", kept.subject),
        recording=np.char.add(f"{name}:", kept.recording),
        position=np.full(len(kept), name) if kept.position is None else kept.position,
        dataset=np.full(len(kept), name),
        notes=tuple(f"{name}: {note}" for note in notes),
        warnings=tuple(f"{name}: {warning}" for warning in whole.warnings),
    )


def _sessions(parts: Mapping[str, Windows]) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the sessions of all datasets, and returns them with each window's time.

    Datasets of the same people, as WISDM's phone and watch, were recorded at once on clocks that cannot be
    matched. All their windows of one person and activity therefore count as simultaneous.
    """
    cohorts = collections.Counter(map(cohort, parts))
    names, times = [], []
    for name, part in parts.items():
        if cohorts[cohort(name)] > 1:
            names.append(np.char.add(np.char.add(part.subject, "/"), part.label.astype(str)))
            times.append(np.zeros(len(part)))
        else:
            names.append(
                part.recording if part.session is None else np.char.add(f"{name}:", part.session.astype(str))
            )
            times.append(np.zeros(len(part)) if part.time_s is None else part.time_s)
    return np.unique(np.concatenate(names), return_inverse=True)[1].astype(np.int32), np.concatenate(times)


def _notes(parts: Mapping[str, Windows], classes: Sequence[str]) -> Iterator[str]:
    """Names datasets that share people, and classes that only one dataset has, which often means a spelling differs."""
    for group in dict.fromkeys(map(cohort, parts)):
        if len(same := [name for name in parts if cohort(name) == group]) > 1:
            yield f"{' and '.join(same)} have the same people, who are called {group}:<name>."
    labels = {name: set(part.label.tolist()) for name, part in parts.items()}
    for name, present in labels.items():
        others = [other_labels for other, other_labels in labels.items() if other != name]
        if others and (alone := present.difference(*others)):
            yield f"Only {name} has {listing((classes[label] for label in alone), 40)}."
