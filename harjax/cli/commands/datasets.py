"""`harjax datasets`."""

import dataclasses

from datasets_builders.options import setting


@dataclasses.dataclass(frozen=True)
class Place:
    data_dir: str | None = setting(None, "Where prepared data is kept; else TFDS_DATA_DIR.")


FLAGS = (Place,)


def run(place: Place) -> None:
    from datasets_builders.prepared import catalogue

    rows = [("dataset", "prepared", "source", "")]
    rows += [
        (entry.name, str(entry.prepared or "no"), entry.obtain, entry.summary)
        for entry in catalogue(place.data_dir)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
