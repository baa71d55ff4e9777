"""The settings that change how files become windows."""

import dataclasses
from typing import Any, Literal


def setting(default: Any, help: str, **limits: float) -> Any:
    """Declares a dataclass field that is also a flag.

    `limits` may hold `at_least`, `above`, `at_most` and `below`.
    """
    return dataclasses.field(default=default, metadata={"help": help, **limits})


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Reading and windowing. `None` leaves the choice to the dataset."""

    windowing: Literal["sliding", "peak"] | None = setting(None, "How continuous recordings are cut.")
    window: int | None = setting(None, "Samples in a window.", at_least=2)
    stride: int | None = setting(None, "Samples between the starts of windows.", at_least=1)
