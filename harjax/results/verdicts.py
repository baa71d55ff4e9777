"""The caveats and warnings that go with a score, such as leakage between its windows and the training data."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from datasets_builders.reading.names import listing
from harjax.data.record import Finding
from harjax.data.splits import in_natural_order

# The scored subjects whom the model has learned from or was chosen on, under the most serious finding of each.
Met = dict[str, list[str]]

# A result has this key only if it is true.
DOUBTFUL_SUBJECTS = "doubtful_subjects"
# The key by which an evaluation counts the labelled windows that it could not score.
LEFT_OUT = "left_out"
# The caveats that come from the data, whatever the model.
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
        "The model learned from the scored windows of {who} without their labels. So {scores} measures how well it "
        "labels those recordings, and not new ones.",
    ),
    "same_people": (
        "not on new people",
        "The model has learned from {who}, though from none of the scored samples. So {scores} does not measure new "
        "people. If that is someone else of the same name, give them a name that the model has not met.",
    ),
    "validated_on": ("validated on", "The model was chosen on {who}. So {scores} is a little high."),
}


def met(subject: np.ndarray, finding: np.ndarray, validating: bool) -> Met:
    """Returns a score's `met`, from the findings of its windows."""
    ignored = Finding.VALIDATED_ON if validating else Finding.NONE
    worst = {name: level for level, name in sorted(set(zip(finding.tolist(), subject.tolist(), strict=True)))}
    return {
        level.name.lower(): names
        for level in reversed(Finding)
        if level > ignored and (names := in_natural_order(name for name in worst if worst[name] == level))
    }


def merged(results: Iterable[Mapping[str, Any]], part: str) -> Met:
    """Returns the `met` of a score that pools one part of several results."""
    pooled: Met = {}
    for result in results:
        if score := result.get(part):
            # If a score does not name subjects, its result's flags hold for all of them.
            everyone = {key: score["per_subject"] for key in _FINDINGS if result.get(key)}
            for key, names in score.get("met", everyone).items():
                pooled[key] = in_natural_order([*pooled.get(key, ()), *names])
    return pooled


def findings(subject: np.ndarray, met: Met) -> np.ndarray:
    """Gives each window the most serious finding of its subject."""
    levels = [np.isin(subject, names) * Finding[key.upper()].value for key, names in met.items()]
    return np.max([np.zeros(len(subject), int), *levels], axis=0)


def also_validated_on(met: Met, people: Iterable[str]) -> Met:
    """Adds the people on whom a model was chosen, though it was not trained on them."""
    added = set(people).difference(*met.values())
    return met | {"validated_on": in_natural_order([*met.get("validated_on", ()), *added])} if added else met


def flags(findings: Iterable[str]) -> dict[str, bool]:
    """Returns the keys by which a result says whether any of its scores has each finding."""
    return dict.fromkeys(_FINDINGS, False) | dict.fromkeys(findings, True)


def caveats(result: Mapping[str, Any], score: Mapping[str, Any] | None = None) -> list[str]:
    """Returns the words that must go with a result's figures, or with one score of them."""
    met = (score or {}).get("met", result)
    caveats = [words for key, words in _OF_THE_DATA.items() if result.get(key)]
    if left_out := result.get(LEFT_OUT):
        caveats.append(f"{left_out['windows']:,} of {left_out['of']:,} windows left out")
    return caveats + [words for key, (words, _) in _FINDINGS.items() if met.get(key)]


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
    for path, score in scores_in(result | {"columns": None, "parent": None}):  # These would repeat it.
        for key, names in score.get("met", {}).items():
            titles.setdefault((key, tuple(names)), []).append(".".join(path))
    warnings = [
        _FINDINGS[key][1].format(
            who=f"subject{'s' * (len(names) > 1)} {listing(names, 60)}",
            scores=f"the score of {' and '.join(paths)}",
        )
        for (key, names), paths in titles.items()
    ]
    raised = [*(key for key, _ in titles), *filter(result.get, _FINDINGS)]
    return result | flags(raised) | {"warnings": list(dict.fromkeys([*warnings, *result["warnings"]]))}
