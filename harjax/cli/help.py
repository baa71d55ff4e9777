"""`--help` lists the usual flags and `--helpfull` all of them, under a heading for each class of settings."""

import inspect
import shutil
import textwrap
import typing
from collections.abc import Sequence
from typing import Literal

from harjax.cli.flags import Given, class_of, offered
from harjax.config import Config, settings
from harjax.config.recipes import DEFAULT_MODEL, RECIPES

_COMMAND = "This command"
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
# Besides these, `--help` lists the flags that belong to the command alone.
_USUAL = {
    *("dataset", "source", "layout", "labels", "window", "rate_hz", "subjects", "rename_classes"),
    *("split", "test_subjects", "validation_size", "folds", "model", "layers", "units", "rotation"),
    *("init", "epochs", "batch_size", "learning_rate", "patience", "seed", "devices"),
    *("shots", "holdout", "per_subject", "head_only", "unlabelled"),
}


def describe(groups: Sequence[type | Given], full: bool) -> str:
    """Lists the flags under their headings, each with its choices and default."""
    width, hidden = max(60, min(shutil.get_terminal_size().columns, 120)), 0
    sections = dict.fromkeys((_COMMAND, *_HEADINGS.values()), "")
    for group in map(class_of, groups):
        for name in offered(group):
            owner = next(base for base in group.__mro__ if name in inspect.get_annotations(base))
            heading = _HEADINGS.get(owner.__name__, _COMMAND)
            if full or name in _USUAL or heading == _COMMAND:
                sections[heading] += "\n" + textwrap.fill(
                    explain(group, name), width, initial_indent=f"  --{name:<19} ", subsequent_indent=" " * 24
                )
            else:
                hidden += 1
    text = "\n\n".join(f"{heading}:{lines}" for heading, lines in sections.items() if lines)
    return f"{text}\n\n--helpfull lists {hidden} more flags." if hidden else text


def explain(group: type, name: str) -> str:
    """Returns a setting's meaning, and in brackets its default."""
    field, kind = settings.declared(group)[name]
    text, default, source = field.metadata["help"], field.default, ""
    if typing.get_origin(kind) is Literal:
        text += f" {'Or one' if 'code' in field.metadata else 'One'} of: {', '.join(map(str, typing.get_args(kind)))}."
    if "required" in field.metadata:
        return f"{text} Required."
    if "by_model" in field.metadata:
        if group is not Config:
            return f"{text} [the checkpoint's]"
        model = next(model for model in (DEFAULT_MODEL, *RECIPES) if name in RECIPES[model])
        default, source = RECIPES[model][name], f"{model}: "
    return (
        text if default in (None, ()) or default is False else f"{text} [{source}{settings.as_text(default)}]"
    )
