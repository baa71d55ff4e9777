"""Upgrades what earlier releases stored as it is read: config.json, result.json and checkpoints.

No other module knows an old format. docs/formats.md lists the versions.
The files themselves change only when their command runs again.
"""

from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.signals.channels import positions_in
from harjax.storage.files import check_format, read_json, read_json_if_any

CONFIG_VERSION = 2
RESULT_VERSION = 2
CHECKPOINT_VERSION = 4
# The key of config.json for the defaults that the workdir began with, where today's differ. It has a table for
# the command's `flags`, and one for each model.
EARLIER_DEFAULTS = "earlier_defaults"

# Before 0.2.0, --patience left these models their last epoch, and their augmentations were never checked.
_RECIPES_BEFORE_0_2 = {
    "spectral_blstm": {"select": "last", "rotation": 50.0, "mirroring": 0.2},
    "conv_blstm": {"select": "last", "rotation": 50.0},
}
_AUGMENTATIONS_OF_0_1 = ("rotation", "scaling", "jitter", "time_warp", "masking")


def read_config(workdir: Path) -> dict[str, Any]:
    """Returns a workdir's config.json, or nothing if it has none that harjax wrote."""
    stored = read_json(workdir / "config.json") if (workdir / "config.json").is_file() else None
    if not (isinstance(stored, dict) and {"command", "format_version", "inputs"} <= stored.keys()):
        return {}
    check_format(workdir, stored["format_version"], CONFIG_VERSION)
    return _config_of_version_1(workdir, stored) if stored["format_version"] == 1 else stored


def _config_of_version_1(workdir: Path, stored: dict[str, Any]) -> dict[str, Any]:
    """Version 1 lists the defaults that had changed since the first release, which wrote no such list."""
    changed = stored.pop("changed_defaults", {})
    derived = changed.get("derived", {})
    earlier: dict[str, dict[str, Any]] = {}
    if "shots" in stored:  # An update always trained, and set no windows aside unasked.
        earlier["flags"] = _augmentation_used(workdir) if stored["shots"] and not changed else {}
        stored |= earlier["flags"] | {"validation_size": stored.get("validation_size") or 0.0}
        earlier["flags"] |= {"epochs": 12} | ({} if stored["validation_size"] else {"validation_size": 0.0})
    elif "model" in stored and "patience_selects" not in derived:
        earlier = _RECIPES_BEFORE_0_2 | ({} if changed else {"flags": {"model": "conv_blstm"}})
    if "model" in stored and stored["command"] == "sweep":
        earlier["boosted_stream"] = {"reference_windows": 0}
    earlier = {name: table for name, table in earlier.items() if table}
    return stored | {"format_version": CONFIG_VERSION, EARLIER_DEFAULTS: earlier}


def _augmentation_used(workdir: Path) -> dict[str, float]:
    """The first release did not give a few shots their parent's augmentation. Its checkpoints say what it used."""
    for run in ("", "subjects/*/"):
        for head in workdir.glob(f"{run}checkpoints/*/checkpoint.json"):
            config = read_json(head)["config"]
            return {name: config[name] for name in _AUGMENTATIONS_OF_0_1 if config[name] is not None}
    return {}


def read_result(workdir: Path) -> dict[str, Any]:
    """Returns a workdir's result.json, or nothing if it has none."""
    stored = read_json_if_any(workdir / "result.json")
    if not stored:
        return {}
    check_format(workdir, stored["format_version"], RESULT_VERSION)
    return _result_of_version_1(stored) if stored["format_version"] == 1 else stored


def _result_of_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Version 1 also averaged F1 over the classes that were only predicted, and at first had no balanced accuracy."""
    result = _recounted(stored) | {"format_version": RESULT_VERSION}
    if result.get("folds"):
        result["notes"].append("The macro F1 of single folds and people still counts classes that they lack.")
    return result


def _recounted(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    if "confusion_matrix" not in node:
        return {key: _recounted(value) for key, value in node.items()}
    present = [scores for scores in node["per_class"].values() if scores["windows"]]
    return node | {
        "macro_f1": float(np.mean([scores["f1"] for scores in present])),
        "balanced_accuracy": float(np.mean([scores["recall"] for scores in present])),
    }


def upgrade_checkpoint(version: int, head: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Brings an earlier checkpoint up to date, in place. Returns the raw windows that it held, by kind."""
    if version == CHECKPOINT_VERSION:
        return {}
    for name in arrays.keys() & {"replay.subject", "reference.subject", "shown.subject", "adapters.letters"}:
        arrays[name] = np.ascontiguousarray(arrays[name]).view(f"U{arrays[name].shape[1]}")[
            :, 0
        ]  # Code points.
    _upgrade_origins(arrays)
    if version < 3:
        _upgrade_to_version_3(head, arrays)
    _remove_names(head, arrays)
    return _take_out_windows(arrays)


def _remove_names(head: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Versions 1 to 3 named people. They also made no choice, so a finished update keeps its trained network."""
    from harjax.config import PRIVATE
    from harjax.data.record import Record

    head["config"] = {name: value for name, value in head["config"].items() if name not in PRIVATE}
    head |= {"subjects": {part: len(names) for part, names in head["subjects"].items()}, "kept_windows": ""}
    link = head
    while link := link["parent"]:
        link["added"]["subjects"] = len(link["added"]["subjects"])
        link["choice"] = {"blend": 1.0, "strength": 0.0, "refused": {}, "swaps": {}}
    if "adapters.letters" in arrays:
        names, record = arrays.pop("adapters.letters").tolist(), Record(arrays["record"])
        # Of two people with one name, it means the later. An owner of -1 marks a replayed window.
        keys = [record.key_of(name) * (name not in names[at + 1 :]) for at, name in enumerate(names)]
        arrays["adapters.owner"] = np.array([*keys, 0])[arrays["adapters.owner"]]


def _take_out_windows(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Versions 1 to 3 held raw windows, and scored on all of the validation windows among them."""
    from harjax.data.samples import Sample

    windows = {}
    for sample in ("replay", "reference", "shown"):
        if columns := {name: arrays.pop(f"{sample}.{name}") for name in _under(f"{sample}.", arrays)}:
            windows[sample] = Sample(**columns, generation=np.zeros(len(columns["label"]), int))
    if "reference" in windows:
        windows["guard"], windows["reference"] = windows["reference"].halves()
    return windows


def _upgrade_origins(arrays: dict[str, np.ndarray]) -> None:
    """Version 3 has no fingerprints and no salt. Earlier versions have neither a record nor origins."""
    from harjax.data.origins import FINGERPRINT
    from harjax.data.record import Record

    for name, rows in arrays.items():
        if name.endswith(("record", ".origin")):
            arrays[name] = np.insert(rows, FINGERPRINT, 0, axis=1)
    if "record" in arrays:
        salt = Record.salted_by(arrays["record"])
        arrays["record"] = np.r_[salt.rows, salt.salted(arrays["record"])]


def _upgrade_to_version_3(head: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Adds what a checkpoint of version 1 or 2 lacks. It stays without a decoder."""
    from harjax.data.origins import of_stored_names

    config = head["config"]
    config.setdefault("flat_channels", bool(positions_in(head["schema"]["channels"])))  # A dot meant nothing.
    arrays["record"] = _record_of_people(head)
    for sample in ("replay", "reference", "shown"):
        if (names := arrays.get(f"{sample}.subject")) is not None:
            arrays[f"{sample}.origin"] = of_stored_names(config["dataset"], names)
    # Only the mean of the averaged epochs was kept. It stands in for each of them.
    for column, progress in head["progress"].items() if config.get("average_epochs") else ():
        if (count := len(progress["history"]) - max(0, config["epochs"] - config["average_epochs"])) > 0:
            for name, mean in _under(f"best.{column}.", arrays).items():
                arrays[f"recent.{column}.{name}"] = np.stack([mean] * count)


def _under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _record_of_people(head: dict[str, Any]) -> np.ndarray:
    """These versions named the people whom a model had met, and not their recordings."""
    from harjax.data.cohorts import OWN
    from harjax.data.origins import of_stored_names
    from harjax.data.record import Record, Role

    dataset = head["config"]["dataset"]
    record = Record().adding(
        Role.VALIDATION, of_stored_names(dataset, head["subjects"].get("validation", []))
    )
    for cohort, names in head["seen"].items():
        is_unknown = (cohort, dataset) == (OWN, "arrays")
        record = record.adding(Role.LABELLED, of_stored_names(dataset if is_unknown else cohort, names))
    return record.rows
