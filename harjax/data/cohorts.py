"""Which datasets name the same people: subject 2 of UCI-HAR is subject 2 of HAPT, but not of WISDM.

A pool of datasets is named by its members, as `hapt,dsads`, and calls its people `<cohort>:<name>`.
"""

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
