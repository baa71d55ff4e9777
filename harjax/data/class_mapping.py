"""One list of classes for several datasets, each of which has its own names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from datasets_builders.errors import InputError, unknown
from datasets_builders.reading.names import name_key

DROPPED = -1


class Item(NamedTuple):
    """One value of a flag without its `dataset:` prefix, and whether it had one."""

    text: str
    is_scoped: bool


def class_key(name: str) -> str:
    """Normalises a class's name, so that `Walking upstairs` and `WALKING_UPSTAIRS` are equal."""
    return re.sub(r"[\s_-]+", "_", name_key(name).strip())


def scoped(flag: str, values: Sequence[str], datasets: Sequence[str]) -> dict[str, list[Item]]:
    """Groups a flag's values by dataset: `dsads:running` applies to that one, and `running` to all."""
    items: dict[str, list[Item]] = {name: [] for name in datasets}
    for value in values:
        scope, colon, text = value.partition(":")
        # `wisdm` stands for each of its configs.
        meant = [name for name in datasets if not colon or scope in (name, name.partition("/")[0])]
        if not meant:
            raise unknown(f"dataset in --{flag}", scope, datasets)
        for name in meant:
            items[name].append(Item(text if colon else value, bool(colon)))
    return items


def map_classes(
    classes: Mapping[str, Sequence[str]], rename: Sequence[str], drop: Sequence[str], keep: Sequence[str]
) -> tuple[tuple[str, ...], dict[str, np.ndarray]]:
    """Returns the common classes, and for each dataset an array from its labels to common labels or `DROPPED`.

    Args:
        classes: The classes of each dataset.
        rename: Pairs such as `jogging=running`. One that is limited to a dataset wins over one that is not.
        drop: Classes to leave out, by their old names or their new ones.
        keep: If any, the only classes to keep, by their new names.
    """
    renamed = _renamed(classes, rename)
    dropped = scoped("drop_classes", drop, list(classes))
    kept = scoped("keep_classes", keep, list(classes))
    _refuse_unknown("drop_classes", drop, {name: [*names, *renamed[name]] for name, names in classes.items()})
    _refuse_unknown("keep_classes", keep, renamed)
    spellings: dict[str, str] = {}
    indices = {}
    for dataset, names in classes.items():
        unwanted, wanted = ({class_key(item.text) for item in items[dataset]} for items in (dropped, kept))
        indices[dataset] = np.full(len(names), DROPPED, np.int32)
        for label, (old, new) in enumerate(zip(names, renamed[dataset], strict=True)):
            key = class_key(new)
            if unwanted.isdisjoint([class_key(old), key]) and (key in wanted or not keep):
                spellings.setdefault(key, new)
                indices[dataset][label] = list(spellings).index(key)
    return tuple(spellings.values()), indices


def parse_renames(pairs: Iterable[str]) -> dict[str, str]:
    """Reads pairs such as `jogging=running`, and maps the `class_key` of each old name to the new name."""
    new_names: dict[str, str] = {}
    for pair in pairs:
        old, _, new = pair.partition("=")
        if not (old and new):
            raise InputError(f"--rename_classes takes pairs such as jogging=running, not {pair!r}.")
        if new_names.setdefault(class_key(old), new) != new:
            raise InputError(f"--rename_classes gives {old} two names. Keep one.")
    return new_names


def _renamed(classes: Mapping[str, Sequence[str]], pairs: Sequence[str]) -> dict[str, list[str]]:
    renamed = {}
    for dataset, items in scoped("rename_classes", pairs, list(classes)).items():
        new_names = parse_renames(item.text for item in items if not item.is_scoped)
        new_names |= parse_renames(item.text for item in items if item.is_scoped)
        renamed[dataset] = [new_names.get(class_key(name), name) for name in classes[dataset]]
    _refuse_unknown("rename_classes", [pair.partition("=")[0] for pair in pairs], classes)
    return renamed


def _refuse_unknown(flag: str, values: Sequence[str], classes: Mapping[str, Sequence[str]]) -> None:
    """Refuses a class that is in none of the datasets to which the value applies."""
    for value in values:
        meant = {name: items[0].text for name, items in scoped(flag, [value], list(classes)).items() if items}
        known = dict.fromkeys(name for dataset in meant for name in classes[dataset])
        if class_key(text := next(iter(meant.values()))) not in map(class_key, known):
            raise unknown(f"class in --{flag}", text, known)
