"""From settings to windows."""

import logging

from datasets_builders import prepared
from datasets_builders.options import ReadOptions
from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.data import DataSettings

log = logging.getLogger(__name__)


def load_dataset(config: DataSettings) -> Windows:
    """Opens the dataset that a config names, preparing it first if need be."""
    options = settings.project(config, ReadOptions)
    windows = prepared.load(config.dataset, source=config.source, data_dir=config.data_dir, options=options)
    log.info("%s", describe(config.dataset, windows))
    for note in windows.notes:
        log.info("  %s", note)
    return windows


def describe(name: str, windows: Windows) -> str:
    """Sums a dataset up in one line."""
    schema = windows.schema
    return (
        f"{name}: {len(windows):,} {'simulated ' if schema.simulated else ''}windows of {schema.window} x "
        f"{len(schema.channels)} at {schema.rate_hz:g} Hz, {len(set(windows.subject))} subjects, "
        f"{len(schema.classes)} classes"
    )
