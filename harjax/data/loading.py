"""From settings to windows."""

import dataclasses
import logging
from typing import TypeVar

from datasets_builders import options, prepared
from datasets_builders.errors import InputError
from datasets_builders.schema import Windows
from harjax.buckets.sources import fetched, with_labels_fetched
from harjax.config import settings
from harjax.config.data import DataSettings, TargetSettings

log = logging.getLogger(__name__)

Settings = TypeVar("Settings", bound=DataSettings)


def load_dataset(config: DataSettings) -> Windows:
    """Opens the dataset that a config names, preparing it first if need be."""
    with (
        fetched(config.source or "", config.data_dir) as source,
        with_labels_fetched(_reading(config), config.data_dir) as reading,
    ):
        return prepared.load(
            config.dataset, source=source or config.source, data_dir=config.data_dir, options=reading
        )


def _reading(config: DataSettings) -> options.ReadOptions:
    reading = settings.project(config, options.ReadOptions)
    # For a trained model, classes are renamed as they are matched to its own, whatever the dataset.
    renames = None if isinstance(config, TargetSettings) else reading.rename_classes or None
    return dataclasses.replace(reading, rename_classes=renames, drop_classes=reading.drop_classes or None)


def named_for(config: Settings, data: Windows | None) -> Settings:
    """Returns the config with `arrays` as its dataset if windows are passed in and it names no other."""
    if data is None:
        return config
    if not isinstance(data, Windows):
        raise InputError("data= takes windows. Wrap arrays with harjax.from_arrays.")
    unnamed = config.dataset == DataSettings().dataset and not data.schema.simulated
    if unnamed and (unused := options.given(_reading(config))):
        raise InputError(
            f"--{next(iter(unused))} is for reading files, and has no effect with data=. Leave it out."
        )
    return dataclasses.replace(config, dataset="arrays") if unnamed else config


def windows_for(config: DataSettings, data: Windows | None) -> Windows:
    """Returns the windows passed in, or else those that the config names, and logs what they are."""
    windows = load_dataset(config) if data is None else data
    log.info("%s", _describe(config.dataset, windows))
    for note in windows.notes:
        log.info("  %s", note)
    for warning in windows.warnings:
        log.warning("%s", warning)
    return windows


def _describe(name: str, windows: Windows) -> str:
    """Sums a dataset up in one line."""
    schema, subjects = windows.schema, len(set(windows.subject))
    return (
        f"{name}: {len(windows):,} {'simulated ' if schema.simulated else ''}windows of {schema.window} x "
        f"{len(schema.channels)} at {schema.rate_hz:g} Hz, {subjects} subject{'s' * (subjects != 1)}, "
        f"{len(schema.classes)} classes"
    )
