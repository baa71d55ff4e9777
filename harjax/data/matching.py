"""Converts a dataset to a checkpoint's rate, window, channels and classes."""

import dataclasses
import difflib
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from datasets_builders import registry
from datasets_builders.errors import InputError, unknown
from datasets_builders.reading.names import listing, name_key
from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.channels import at_position, position_of, positions_in
from datasets_builders.signals.takes import Take
from harjax.config import Config
from harjax.config.data import TargetSettings
from harjax.data.class_mapping import class_key, parse_renames
from harjax.data.cohorts import members
from harjax.data.conversion import Conversion
from harjax.data.loading import load_takes, windows_for
from harjax.data.rows import select, take
from harjax.data.splits import in_natural_order
from harjax.features import needed_channels

log = logging.getLogger(__name__)

_CHUNK_WINDOWS = 2048


def conversion_for(source: Schema, config: Config, target: Schema, *, quietly: bool = False) -> Conversion:
    """Returns the conversion of data to what the model of `config` and `target` takes, and logs its warnings."""
    config.require_classes()
    if config.model == "boosted_stream":
        needed: Sequence[str] = [name for name in target.channels if "acc_" in name]
    else:
        needed = needed_channels(config.features or config.columns or ["all"], target)
    conversion = Conversion(source, target, needed, bool(config.guess_gravity))
    for warning in () if quietly else conversion.warnings():
        log.warning("%s", warning)
    return conversion


def matched(
    settings: TargetSettings,
    data: Windows | None,
    config: Config,
    schema: Schema,
    *,
    keep_unlabelled: bool = False,
    synonyms: Mapping[str, str] = {},
) -> Windows:
    """Returns the chosen subjects' labelled windows in the model's schema. New classes follow the model's.

    `synonyms` maps the `class_key` of other names to the model's classes.
    """
    config.require_classes()
    windows = windows_for(settings if data is not None else _reading_for(schema, settings), data)
    if positions_in(schema.channels):
        windows = _at_positions_of(schema, windows)
    people, labelled = in_natural_order(windows.subject[windows.label >= 0]), windows.label >= 0
    for name in settings.subjects:
        if name not in people:
            raise unknown("subject", name, people)
    if not people:
        raise InputError("The data has no labelled windows. `harjax predict` takes unlabelled recordings.")
    chosen = np.isin(windows.subject, settings.subjects or people)
    kept = chosen & (labelled | keep_unlabelled)
    notes = [f"Left out {count:,} windows that have no label."] if (count := np.sum(chosen & ~kept)) else []
    windows = select(windows, kept)
    convert, source = conversion_for(windows.schema, config, schema), windows.schema
    if windows.length is not None and not convert.only_chooses_channels:
        raise InputError(
            "Padded windows cannot be converted. Give them the model's rate, window and channels.\n"
            "For files without times, state their own rate_hz in study.toml, and leave out --rate_hz."
        )
    renamed_in_pooling = data is None and windows.dataset is not None
    renames = () if renamed_in_pooling else settings.rename_classes
    classes, label, class_notes = _match_classes(
        source.classes, windows.label, schema.classes, renames, synonyms
    )
    notes += convert.notes() + class_notes
    for note in notes:
        log.info("  %s", note)
    return dataclasses.replace(
        convert.apply(windows),
        schema=dataclasses.replace(schema, classes=classes, simulated=schema.simulated or source.simulated),
        label=label,
        notes=(*windows.notes, *notes),
        warnings=(*windows.warnings, *convert.warnings()),
    )


def matched_takes(
    settings: TargetSettings, schema: Schema, synonyms: Mapping[str, str]
) -> tuple[Schema, list[Take]]:
    """As `matched`, for whole recordings. They get the model's rate and labels, and keep their channels.

    A class that the model does not know counts as no label.
    """
    source, takes = load_takes(_reading_for(schema, settings))
    every = np.arange(len(source.classes))
    _, model_label, _ = _match_classes(
        source.classes, every, schema.classes, settings.rename_classes, synonyms
    )
    model_label = np.append(np.where(model_label < len(schema.classes), model_label, -1), -1)
    return dataclasses.replace(schema, channels=source.channels, gravity=source.gravity), [
        dataclasses.replace(take, label=model_label[take.label]).resampled(source.rate_hz, schema.rate_hz)
        for take in takes
        if take.subject in (settings.subjects or [take.subject])
    ]


def _at_positions_of(model: Schema, windows: Windows) -> Windows:
    """Prefixes one position's channels with its name, or drops windows with none of the model's positions."""
    channels, wanted = windows.schema.channels, set(map(name_key, positions_in(model.channels)))
    if not positions_in(channels) and windows.position is not None:
        if len(worn := in_natural_order(windows.position)) > 1:
            raise InputError(
                f"The model takes several positions at once, and the data has {listing(worn)} as separate windows.\n"
                "Read it with --positions_as=channels if it takes that, or keep one with --positions."
            )
        named = dataclasses.replace(windows.schema, channels=at_position(worn[0], channels))
        return dataclasses.replace(windows, schema=named)
    known = [index for index, name in enumerate(channels) if name_key(position_of(name)) in wanted]
    if len(known) in (0, len(channels)):
        return windows
    chunks = np.split(np.arange(len(windows)), range(_CHUNK_WINDOWS, len(windows), _CHUNK_WINDOWS))
    present = np.concatenate([take(windows.signal, rows)[..., known].any(axis=(1, 2)) for rows in chunks])
    if present.all():
        return windows
    note = f"Left out {np.sum(~present):,} windows that have none of the model's positions."
    log.info("  %s", note)
    return dataclasses.replace(select(windows, present), notes=(*windows.notes, note))


def _reading_for(schema: Schema, settings: TargetSettings) -> TargetSettings:
    """Returns settings that read a dataset with a model's positions and window. The user may still set the stride."""
    entries = [registry.find(name) for name in members(settings.dataset)]
    positions_as: Any = "channels" if positions_in(schema.channels) else "windows"
    can_be_cut = any("window" in entry.options for entry in entries)
    wanted: dict[str, Any] = (
        {"window": schema.window, "moving_average": schema.smoothing} if can_be_cut else {}
    )
    for name, value in (wanted | {"positions_as": positions_as}).items():
        if getattr(settings, name) not in (None, value):
            raise InputError(f"The checkpoint sets --{name} to {value}. Leave the flag out.")
    if any("positions_as" in entry.options and entry.positions_as != positions_as for entry in entries):
        settings = dataclasses.replace(settings, positions_as=positions_as)
    if not can_be_cut:
        return settings
    if settings.rate_hz not in (None, schema.rate_hz):
        # The flag is then the rate of files without time, and the windows are resampled after cutting.
        wanted["window"] = int(np.ceil(schema.window * (settings.rate_hz or 0) / schema.rate_hz))
    windowing: Any = settings.windowing or (
        schema.windowing if schema.windowing in ("peak", "whole") else "sliding"
    )
    is_as_trained = wanted["window"] == schema.window and windowing != "whole"
    stride = settings.stride or (schema.stride if is_as_trained else None)
    return dataclasses.replace(
        settings, rate_hz=settings.rate_hz or schema.rate_hz, windowing=windowing, stride=stride, **wanted
    )


def _match_classes(
    data_classes: Sequence[str],
    label: np.ndarray,
    known: Sequence[str],
    renames: Sequence[str],
    synonyms: Mapping[str, str],
) -> tuple[tuple[str, ...], np.ndarray, list[str]]:
    new_names = parse_renames(renames)
    for old in new_names.keys() - map(class_key, data_classes):
        raise unknown("class", old, data_classes)
    names = [new_names.get(class_key(name), name) for name in data_classes]
    classes, notes, indices = list(known), [], np.zeros(len(names), np.int32)
    for index in np.unique(label[label >= 0]):
        name, keys = names[index], [class_key(known_name) for known_name in classes]
        if name in classes:
            indices[index] = classes.index(name)
        elif (key := synonyms.get(class_key(name), class_key(name))) in keys:
            indices[index] = keys.index(key)
            notes.append(f"Took the class {name} to be {classes[indices[index]]}.")
        else:
            indices[index] = len(classes)
            classes.append(name)
            near = difflib.get_close_matches(class_key(name), known, n=1)
            hint = f" If it is {near[0]}, pass --rename_classes={name}={near[0]}." if near else ""
            notes.append(f"The class {name} is new to the model.{hint}")
    return tuple(classes), np.where(label < 0, label, indices[label]), notes
