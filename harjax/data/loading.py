"""From settings to windows."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator
from typing import Any, TypeVar

from datasets_builders import options, prepared, registry
from datasets_builders.errors import InputError
from datasets_builders.reading.names import NO_NAME, counted
from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.takes import Take
from harjax.config import settings
from harjax.config.data import DataSettings, TargetSettings
from harjax.data.class_mapping import scoped
from harjax.data.cohorts import members
from harjax.data.origins import dataset_of, with_origin
from harjax.data.pooling import pool_datasets
from harjax.storage.remote.sources import fetched, with_files_fetched

log = logging.getLogger(__name__)

Settings = TypeVar("Settings", bound=DataSettings)

_ONLY_FOR_POOLS = ("keep_classes", "max_class_windows")
# A pool sees to these, whether or not its datasets' readers take them.
_MATCHED = ("rate_hz", "window", "sensors")
_CLASSES = ("rename_classes", "drop_classes")


def load_dataset(config: DataSettings) -> Windows:
    """Opens the dataset that a config names, preparing it first if need be. Several are pooled.

    Examples:
        >>> windows = harjax.load_dataset(harjax.Config(dataset="hapt", window=100, sensors="acc"))
        >>> windows.signal.shape[1:]
        (100, 3)
    """
    if len(members(config.dataset)) > 1:
        return _load_pool(config)
    for name in _ONLY_FOR_POOLS:
        if getattr(config, name):
            raise InputError(f"--{name} is for several datasets, such as --dataset=hapt,dsads. Leave it out.")
    with _local(config) as (source, reading):
        return prepared.load(config.dataset, source=source, data_dir=config.data_dir, options=reading)


def load_takes(config: DataSettings) -> tuple[Schema, list[Take]]:
    """Reads the whole recordings of a continuous dataset from its source."""
    with _local(config) as (source, reading):
        return prepared.builder_of(registry.find(config.dataset), source, config.data_dir, reading).takes()


@contextlib.contextmanager
def _local(config: DataSettings) -> Iterator[tuple[Any, options.ReadOptions]]:
    """Yields the source and how to read it, with whatever lies in a bucket fetched."""
    with (
        fetched(config.source or "", config.data_dir) as source,
        with_files_fetched(_reading(config), config.data_dir) as reading,
    ):
        yield source or config.source, reading


def _load_pool(config: DataSettings) -> Windows:
    if config.window and not config.rate_hz:
        raise InputError(
            "--window counts samples, and the datasets differ in their rates. Give --rate_hz too."
        )
    return pool_datasets(
        {member.dataset: load_dataset(member) for member in member_settings(config)},
        **{name: getattr(config, name) for name in (*_MATCHED, *_CLASSES, *_ONLY_FOR_POOLS)},
    )


def member_settings(config: DataSettings) -> list[DataSettings]:
    """Gives each dataset of a pool its source, and those of the reading options that it takes."""
    names = members(config.dataset)
    entries = [registry.find(name) for name in names]
    if len(set(entries)) < len(entries):
        raise InputError(f"--dataset={config.dataset} names a dataset twice. Name each once.")
    sources = [""] * len(names) if config.source is None else config.source.split(",")
    if len(sources) != len(names):
        raise InputError(
            f"--dataset names {len(names)} datasets and --source {len(sources)}. Give a source for each, in order, "
            "with commas between.\nLeave the place of one empty to have it downloaded."
        )
    given = {name: value for name, value in options.given(config).items() if name not in _CLASSES}
    for name in given.keys() - _MATCHED:
        if not any(name in entry.options for entry in entries):
            raise InputError(f"--{name} applies to none of {', '.join(names)}. Leave it out.")
    positions = scoped("positions", config.positions or (), names)
    settings_of_members = []
    for name, entry, source in zip(names, entries, sources, strict=True):
        reading: dict[str, Any] = {
            option: value for option, value in given.items() if option in entry.options
        }
        if "positions" in reading or any(item.is_scoped for item in positions[name]):
            reading["positions"] = tuple(item.text for item in positions[name]) or None
        if entry.positions_as == "channels":  # Datasets share no set of positions.
            reading.setdefault("positions_as", "windows")
        member = DataSettings(
            dataset=name, source=source.strip() or None, data_dir=config.data_dir, **reading
        )
        entry.check(_reading(member), has_source=bool(member.source))  # Before any takes minutes to prepare.
        settings_of_members.append(member)
    return settings_of_members


def _reading(config: DataSettings) -> options.ReadOptions:
    reading = settings.project(config, options.ReadOptions)
    # For a trained model, classes are renamed as they are matched to its own, whatever the dataset.
    renames = reading.rename_classes or ()
    if isinstance(config, TargetSettings):
        # Only a word that would be taken for an empty cell has to be kept by the reader.
        renamed = (pair.partition("=")[0] for pair in renames if config.source)
        renames = tuple(f"{name}={name}" for name in renamed if name.lower() in NO_NAME)
    return dataclasses.replace(
        reading, rename_classes=renames or None, drop_classes=reading.drop_classes or None
    )


def named_for(config: Settings, data: Windows | None) -> Settings:
    """Names windows that are passed in `arrays`, or a pool after its members, unless the config names them."""
    if data is None:
        return config
    if not isinstance(data, Windows):
        raise InputError("data= takes windows. Wrap arrays with harjax.from_arrays.")
    if data.dataset is None:
        unnamed, name = config.dataset == DataSettings().dataset and not data.schema.simulated, "arrays"
    else:
        pooled = dict.fromkeys(data.dataset.tolist())
        unnamed, name = not pooled.keys() <= set(members(config.dataset)), ",".join(pooled)
    unused = [*options.given(_reading(config)), *(name for name in _ONLY_FOR_POOLS if getattr(config, name))]
    if unnamed and unused:
        raise InputError(f"--{unused[0]} is for reading files, and has no effect with data=. Leave it out.")
    return dataclasses.replace(config, dataset=name) if unnamed else config


def keeping_unlabelled(config: Settings) -> Settings:
    """Has a dataset that could drop what has no label keep it, unless the flag says otherwise."""
    names = members(config.dataset)
    able = len(names) == 1 and "keep_unlabelled" in registry.find(names[0]).options
    return (
        dataclasses.replace(config, keep_unlabelled=True)
        if able and config.keep_unlabelled is None
        else config
    )


def windows_for(config: DataSettings, data: Windows | None) -> Windows:
    """Returns the windows passed in, or else those that the config names, and logs what they are."""
    windows = with_origin(load_dataset(config) if data is None else data, config.dataset)
    log.info("%s", _describe(windows))
    for note in windows.notes:
        log.info("  %s", note)
    for warning in windows.warnings:
        log.warning("%s", warning)
    return windows


def _describe(windows: Windows) -> str:
    """Sums a dataset up in one line."""
    schema, subjects = windows.schema, len(set(windows.subject))
    return (
        f"{dataset_of(windows)}: {len(windows):,} {'simulated ' if schema.simulated else ''}windows of "
        f"{schema.window} x {len(schema.channels)} at {schema.rate_hz:g} Hz, "
        f"{counted(subjects, 'subject')}, {len(schema.classes)} classes"
    )
