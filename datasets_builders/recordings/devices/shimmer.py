"""Shimmer, as Consensys exports it: names such as `Shimmer_40AC_Accel_LN_X_CAL` above a row of units."""

from datasets_builders.recordings.devices.base import Device, Head


def recognise(head: Head) -> Device | None:
    if not any("accel" in name and name.endswith("xcal") for name in head.names):
        return None
    # The low-noise accelerometer ends at 2 g, which running passes, so the wide-range one is preferred.
    kind = "WR_" if any(name.endswith("accelwrxcal") for name in head.names) else "(?:LN_)?"
    names = {
        rf"^(?:.*_)?Accel_{kind}([XYZ])_CAL$": r"acc_\1",
        r"^(?:.*_)?Gyro_([XYZ])_CAL$": r"gyro_\1",
        r"^(?:.*_)?Timestamp(?:Sync)?_(?:Formatted)?Unix_CAL$": "time",
        r"^(?:.*_)?Timestamp_CAL$": "timestamp",
    }
    return Device(
        "Shimmer", head.renamed(names), units={"acc": "m/s2", "gyro": "deg/s"}, includes_gravity=True
    )
