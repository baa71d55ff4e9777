"""Which datasets name the same people: subject 2 of UCI-HAR is subject 2 of HAPT, but not of WISDM.

A pool of datasets is named by its members, as `hapt,dsads`, and calls its people `<cohort>:<name>`.
"""

from collections.abc import Iterable, Mapping, Sequence

from harjax.data.splits import in_natural_order

Seen = Mapping[str, Sequence[str]]

OWN = "own"


def cohort(dataset: str) -> str:
    """Names the group of people behind a dataset. All of a user's own data is one group."""
    family, _, config = dataset.partition("/")
    if dataset == "nmha/simulated":
        return dataset
    if family == "wisdm" and config.startswith("2019"):
        return "wisdm/2019"
    return {"hapt": "uci_har", "recordings": OWN, "nmha": OWN, "arrays": OWN}.get(family, family)


def members(dataset: str) -> list[str]:
    """Returns the datasets of a pool, or the one dataset."""
    return [name.strip() for name in dataset.split(",")]


def person(dataset: str, subject: str) -> tuple[str, str]:
    """Returns the cohort of a subject of a dataset or a pool, and the name that they have in it."""
    cohorts = [cohort(name) for name in members(dataset)]
    group, colon, name = subject.partition(":")
    return (group, name) if colon and group in cohorts else (cohorts[0], subject)


def seen_by_cohort(
    dataset: str, subjects: Iterable[str], earlier: Seen | None = None
) -> dict[str, list[str]]:
    """Returns a checkpoint's `seen` after it has learned from these subjects, and any `earlier` ones.

    >>> seen_by_cohort("hapt,dsads", ["uci_har:10", "uci_har:2", "dsads:2"])
    {'uci_har': ['2', '10'], 'dsads': ['2']}
    """
    seen = {group: list(names) for group, names in (earlier or {}).items()}
    for subject in set(subjects):
        group, name = person(dataset, str(subject))
        seen.setdefault(group, []).append(name)
    order = dict.fromkeys([*(earlier or {}), *map(cohort, members(dataset))])
    return {group: in_natural_order(seen[group]) for group in order if group in seen}
