"""Warnings and notes about a run's settings and data. None of them stops it from training."""

import numpy as np

from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.channels import positions_in
from harjax import features
from harjax.config import Config
from harjax.config.recipes import recipe_of
from harjax.config.user_code import is_custom
from harjax.data.augmentation import check_rotation, vector_axes
from harjax.data.drawing import random_rows
from harjax.data.missing_positions import missing_position_warnings
from harjax.data.rows import take
from harjax.data.splits import Split, labelled
from harjax.features.channels import positions, shows_gravity

_CHECKED_WINDOWS = 2000


def warnings(config: Config, windows: Windows, split: Split) -> list[str]:
    """Warns of settings that do nothing, and of data that the model cannot get right."""
    schema, held_out = windows.schema, labelled(windows, np.union1d(split.validation, split.test))
    defaults = recipe_of(config.model)
    changed = [name for name in defaults if getattr(config, name) not in (None, defaults[name])]
    messages = idle_settings(changed, config, schema) + check_rotation(config, schema)
    vertical = config.model == "boosted_stream" or "two_directional" in (
        config.features or config.columns or ()
    )
    if vertical and not schema.gravity:
        messages.append("The data has no gravity, so the features' vertical direction is arbitrary.")
    if len(untaught := np.setdiff1d(windows.label[held_out], windows.label[split.train])):
        names = ", ".join(schema.classes[index] for index in untaught)
        messages.append(f"No training subject does {names}, so the model cannot get those windows right.")
    if positions_in(schema.channels):
        typical = random_rows(held_out, _CHECKED_WINDOWS, np.random.default_rng(0))
        messages += missing_position_warnings(take(windows.signal, typical), schema, config)
    return messages


def idle_settings(given: list[str], config: Config, schema: Schema) -> list[str]:
    """Warns of given settings that have no effect. They are not refused, as a grid's other trials may use them."""
    devices = [device for _, device in positions(schema)]
    short = features.OF_SHORT_WINDOWS.keys() & {*(config.features or config.columns or ())}
    cases = [
        (("plateau_patience", "plateau_factor"), config.schedule != "plateau", "without --schedule=plateau"),
        (("warmup_factor",), not config.warmup_epochs, "without --warmup_epochs"),
        (("momentum", "weight_decay"), is_custom(config.optimizer), "with an optimiser of your own"),
        (("loss", "label_smoothing"), not schema.classes, "without labels"),
        (("short_window_s", "short_hop_s"), not short, "without features of short windows, such as spectrum"),
        (("position_dropout",), len(devices) == 1, "with one position a window"),
        (("mirroring",), not any(map(vector_axes, devices)), "without channels named like acc_x"),
        (("sway",), not any(map(shows_gravity, devices)), "without acceleration that has gravity"),
        (("mapping",), config.learner == "bann", "with --learner=bann"),
    ]
    return [
        f"--{name} has no effect {reason}."
        for names, is_idle, reason in cases
        for name in names
        if is_idle and name in given and getattr(config, name)
    ]


def left_out(windows: Windows, split: Split) -> list[str]:
    """Counts the windows that are not used because they have no label, or their label is hidden."""
    unused = np.delete(np.arange(len(windows)), np.concatenate([split.train, split.validation, split.test]))
    counts = {
        "of training subjects who are not among --labelled_subjects": len(
            labelled(windows, np.intersect1d(unused, split.unlabelled))
        ),
        "that have no label": np.sum(windows.label[unused] < 0),
    }
    return [f"Left out {count:,} windows {why}." for why, count in counts.items() if count]
