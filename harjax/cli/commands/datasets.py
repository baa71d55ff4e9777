"""`harjax datasets`."""

import dataclasses

from datasets_builders.options import setting
from harjax.cli.summaries import columns


@dataclasses.dataclass(frozen=True)
class Place:
    data_dir: str | None = setting(None, "Where prepared data is kept; else TFDS_DATA_DIR.")
    remove: tuple[str, ...] = setting((), "Delete the prepared copies of these datasets, or of `all`.")


EXAMPLE = "--remove=uci_har"
FLAGS = (Place,)


def run(place: Place) -> None:
    from humanize import naturalsize

    from datasets_builders import prepared
    from datasets_builders.storage.disk import bytes_in
    from datasets_builders.storage.location import data_root

    root = data_root(place.data_dir)
    if place.remove:
        copies, size = prepared.remove(place.remove, root)
        print(
            f"Removed {copies} prepared {'copy' if copies == 1 else 'copies'}, {naturalsize(size)}, from {root}."
        )
        return
    entries = prepared.catalogue(root)
    rows = [("dataset", "prepared", "disk", "source", "")]
    for entry in entries:
        disk = naturalsize(entry.disk_bytes) if entry.prepared else ""
        rows.append((entry.name, str(entry.prepared or "no"), disk, entry.obtain, entry.summary))
    print(columns(rows))
    if total := sum(entry.disk_bytes for entry in entries):
        print(
            f"Prepared data takes {naturalsize(total)} in {root}. --remove=NAME deletes a dataset's copies."
        )
    if downloads := bytes_in([root / "downloads"]):
        print(f"Downloads take {naturalsize(downloads)} in {root / 'downloads'}.")
