"""Physics Toolbox: one table, with a row whenever any sensor has news. `gF` has gravity and `a` has not."""

from datasets_builders.recordings.devices.base import SI_UNITS, Device, Head, Sign


def recognise(head: Head) -> Device | None:
    if not any(name.startswith("gfx") for name in head.names):
        return None
    # The total is called TgF on Android.
    ios = any(name.startswith("gftotal") for name in head.names)
    return Device(
        "Physics Toolbox",
        head.renamed({r"^a([xyz])\b": r"body_acc_\1"}),
        units=SI_UNITS,
        repeats_values=True,
        sign=lambda metadata, unit: Sign(True, "the column gFTotal, which iPhones write") if ios else None,
    )
