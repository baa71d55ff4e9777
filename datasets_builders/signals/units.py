"""Units of time and of sensors: how files spell them, and their size in SI."""

import math
import re

from datasets_builders.signals.channels import STANDARD_GRAVITY

TO_SI = {
    "m/s2": 1.0,
    "g": STANDARD_GRAVITY,
    "mg": STANDARD_GRAVITY / 1000,
    "rad/s": 1.0,
    "deg/s": math.pi / 180,
}
ACCELERATIONS = ("acc", "body_acc", "gravity")

# In lower case, without spaces or punctuation.
_SPELLINGS = {
    "time": {
        "s": "s|sec|secs|seconds?",
        "cs": "cs|centiseconds?",
        "ms": "ms|msec|millis|milliseconds?",
        "us": "[uμ]s|[uμ]sec|micros|microseconds?",
        "ns": "ns|nsec|nanos|nanoseconds?",
        "min": "min|mins|minutes?",
        "h": "h|hours?",
        "days": "days?",
    },
    "acc": {"m/s2": "ms2|mss|mps2|msec2", "g": "g|gs", "mg": "mg"},
    "gyro": {
        "rad/s": "rads|radsec|rads1|radps|radianss|radianssec",
        "deg/s": "degs|degsec|degs1|degreess|dps|ds",
    },
    "mag": {"uT": "[uμ]t"},
}


def unit_named(quantity: str, text: str) -> str | None:
    """Returns the unit of `time` or of a sensor that `text` spells, if it spells one."""
    units = _SPELLINGS.get("acc" if quantity in ACCELERATIONS else quantity, {})
    return next((unit for unit, pattern in units.items() if re.fullmatch(pattern, text)), None)
