"""`--help`, which has the usual flags, and `--helpfull`, which has all. Each class of settings gives a heading."""

import inspect
import shutil
import textwrap
import typing
from collections.abc import Sequence
from typing import Literal

from harjax.cli.flags import Given, class_of, offered
from harjax.config import Config, settings
from harjax.config.recipes import DEFAULT_MODEL, RECIPES

_OWN = "This command"
_HEADINGS = {
    "DataSettings": "Data",
    "TargetSettings": "Data",
    "ReadOptions": "Reading files",
    "SplitSettings": "Who is held out",
    "ModelSettings": "Model",
    "TrainingSettings": "Training",
    "FinetuneConfig": "The update",
    "AugmentationSettings": "Augmentation",
    "FunctionSettings": "Loss, optimiser and functions of your own",
    "RuntimeSettings": "Machine",
}
# Beside these, `--help` has the flags that belong to the command alone.
_USUAL = {
    *("dataset", "source", "layout", "labels", "window", "rate_hz", "subjects", "rename_classes"),
    *("split", "test_subjects", "validation_size", "folds", "model", "layers", "units", "rotation"),
    *("init", "epochs", "batch_size", "learning_rate", "patience", "seed", "devices"),
    *("shots", "holdout", "per_subject", "head_only", "unlabelled"),
}


def describe(groups: Sequence[type | Given], full: bool) -> str:
    """Lists the flags under their headings, each with its choices and default."""
    width, hidden = max(60, min(shutil.get_terminal_size().columns, 120)), 0
    sections: dict[str, list[str]] = {heading: [] for heading in (_OWN, *_HEADINGS.values())}
    for group in map(class_of, groups):
        # A setting that a subclass declares again is listed there.
        owners = {name: base for base in reversed(group.__mro__) for name in inspect.get_annotations(base)}
        for name in offered(group):
            heading = _HEADINGS.get(owners[name].__name__, _OWN)
            if not (full or name in _USUAL or heading == _OWN):
                hidden += 1
                continue
            head = f"  --{name}".ljust(23) + " "
            text = textwrap.wrap(explain(group, name), width, initial_indent=head, subsequent_indent=" " * 24)
            sections[heading] += text
    parts = ["\n".join([f"{heading}:", *lines]) for heading, lines in sections.items() if lines]
    return "\n\n".join([*parts, *[f"--helpfull lists {hidden} more flags."] * bool(hidden)])


def explain(group: type, name: str) -> str:
    """Returns a setting's meaning, and in brackets its default."""
    field, kind = settings.declared(group)[name]
    text = field.metadata["help"]
    if typing.get_origin(kind) is Literal:
        choices = ", ".join(map(str, typing.get_args(kind)))
        text += f" Or one of: {choices}." if "code" in field.metadata else f" One of: {choices}."
    if field.metadata.get("required"):
        return f"{text} Required."
    if field.metadata.get("by_model") and group is not Config:
        return f"{text} [the checkpoint's]"
    if field.metadata.get("by_model"):
        model = next(model for model in (DEFAULT_MODEL, *RECIPES) if name in RECIPES[model])
        default = RECIPES[model][name]
        return text if default in (None, ()) else f"{text} [{model}: {settings.as_text(default)}]"
    return (
        text
        if field.default in (None, ()) or field.default is False
        else f"{text} [{settings.as_text(field.default)}]"
    )
