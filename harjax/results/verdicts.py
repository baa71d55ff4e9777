"""Puts what a model's record says of a score into words, which go wherever the score does."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from datasets_builders.reading.names import listing
from harjax.data.record import Finding
from harjax.data.splits import in_natural_order

# A score's subjects whom the model has met, by the gravest finding of each.
Met = dict[str, list[str]]

# A result has this key only if it is true.
DOUBTFUL_SUBJECTS = "doubtful_subjects"
# The key by which an evaluation counts the labelled windows that it could not score.
LEFT_OUT = "left_out"
# The words for what holds of the data, whatever the model has met.
_OF_THE_DATA = {"simulated": "simulated", DOUBTFUL_SUBJECTS: "subjects may not be people"}

# For each finding: the words beside the figure, and the warning.
_FINDINGS = {
    "leaking": (
        "leaking",
        "Leaking: the model learned from the scored windows of {who}, or from windows that overlap or adjoin them. "
        "So {scores} overstates accuracy on new people.",
    ),
    "seen_unlabelled": (
        "seen unlabelled",
        "The model learned from the scored windows of {who} without their labels. So {scores} is of labelling "
        "recordings that it has, and not of any yet to be made.",
    ),
    "same_people": (
        "not on new people",
        "The model has learned from {who}. So {scores} does not measure new people.",
    ),
    "validated_on": ("validated on", "The model was chosen on {who}. So {scores} is a little high."),
}


def met(subject: np.ndarray, finding: np.ndarray, validating: bool) -> Met:
    """Returns a score's `met`, from the findings of its windows."""
    found = [
        each for each in reversed(Finding) if each > (Finding.VALIDATED_ON if validating else Finding.NONE)
    ]
    named: set[str] = set()
    by_finding = {}
    for each in found:
        if names := set(subject[finding == each]) - named:
            by_finding[each.name.lower()] = in_natural_order(names)
            named |= names
    return by_finding


def merged(results: Iterable[Mapping[str, Any]], part: str) -> Met:
    """Returns the `met` of a figure that is made of one score of several results."""
    found: Met = {}
    for result, score in ((result, result[part]) for result in results if result.get(part)):
        # An earlier release's result has only its flags, which hold for everyone.
        everyone = {key: score["per_subject"] for key in _FINDINGS if result.get(key)}
        for key, names in score.get("met", everyone).items():
            found[key] = in_natural_order([*found.get(key, ()), *names])
    return found


def findings(subject: np.ndarray, found: Met) -> np.ndarray:
    """Undoes `met`, as far as it can: each window gets its person's gravest finding."""
    finding = np.zeros(len(subject), np.int64)
    for key, names in found.items():
        finding = np.maximum(finding, np.isin(subject, names) * Finding[key.upper()].value)
    return finding


def also_validated_on(found: Met, people: Iterable[str]) -> Met:
    """Adds those who had a say in the choice of a model, though not in its training."""
    added = set(people).difference(*found.values())
    return (
        found | {"validated_on": in_natural_order([*found.get("validated_on", ()), *added])}
        if added
        else found
    )


def flags(found: Iterable[str]) -> dict[str, bool]:
    """Returns the keys by which a result says whether any of its scores has each finding."""
    return dict.fromkeys(_FINDINGS, False) | dict.fromkeys(found, True)


def caveats(result: Mapping[str, Any], score: Mapping[str, Any] | None = None) -> list[str]:
    """Returns the words that must go with a result's figures, or with one score of them."""
    found = score["met"] if score and "met" in score else result
    caveats = [words for key, words in _OF_THE_DATA.items() if result.get(key)]
    if left_out := result.get(LEFT_OUT):
        caveats.append(f"{left_out['windows']:,} of {left_out['of']:,} windows left out")
    return caveats + [words for key, (words, _) in _FINDINGS.items() if found.get(key)]


def in_brackets(result: Mapping[str, Any], score: Mapping[str, Any] | None = None) -> str:
    """Returns the `caveats` as they follow a figure."""
    return "".join(f" ({words})" for words in caveats(result, score))


def scores_in(node: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Finds each score in a result, and the keys that lead to it."""
    if isinstance(node, dict) and "confusion_matrix" in node:
        yield path, node
    elif isinstance(node, dict):
        for name, inner in node.items():
            yield from scores_in(inner, (*path, name))


def concluded(result: dict[str, Any]) -> dict[str, Any]:
    """Returns a result with a flag and a warning for each finding of its scores."""
    titles: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for path, score in scores_in(result | {"columns": None}):  # A column has met what its model has.
        for key, names in score.get("met", {}).items():
            titles.setdefault((key, tuple(names)), []).append(".".join(path))
    warnings = [
        _FINDINGS[key][1].format(
            who=f"subject{'s' * (len(names) > 1)} {listing(names, 60)}",
            scores=f"the score of {' and '.join(paths)}",
        )
        for (key, names), paths in titles.items()
    ]
    found = [*(key for key, _ in titles), *(key for key in _FINDINGS if result.get(key))]
    return result | flags(found) | {"warnings": list(dict.fromkeys([*warnings, *result["warnings"]]))}
