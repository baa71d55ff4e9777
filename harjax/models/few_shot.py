"""Few-shot learning by kernel ridge regression on windows' keys, whose output is added to the network's logits.

A few gradient steps barely adapt a network to a person. The regression fits the same windows in closed form, and leaves
windows that resemble none of them as they were.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from harjax.models.keys import KeySpace, widened

# What a shot adds to its class's logit, for a window with the same key.
STRENGTH = 14.0
# Shots are fitted closely. Anchors only keep the answers for other people from drifting.
SHOT_RIDGE, GUESS_RIDGE, _ANCHOR_RIDGE = 0.03, 0.3, 0.3
_NOBODY = 0
# A shot that the network already gets right is worth this much less.
_DISCOUNT = 0.5
# The strength of everybody's shots, as a share of that of the person who is named.
_SHARED_WEIGHT = 0.5
# Corrected logits are divided by 1 + correction / this, or they would be overconfident.
_SOFTENING = 10.0


def _kernel(first: Any, second: Any) -> Any:
    """Returns `exp(-distance)` for every pair."""
    xp = first.__array_namespace__()
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1)[None] - 2 * first @ second.T
    return xp.exp(-xp.sqrt(xp.maximum(squares, 0) + 1e-4))


class Correction(NamedTuple):
    """A fitted regression.

    Attributes:
        keys: Those of the shots and the anchors.
        coefficients: What each adds to the logits of a window with the same key.
        taught: Which classes have shots.
        margin: The lead that a class needs over the network's answer, if the network was never trained on it.
    """

    keys: Float[np.ndarray, "keys key"]
    coefficients: Float[np.ndarray, "keys classes"]
    taught: Bool[np.ndarray, " classes"]
    margin: Float[np.ndarray, ""]

    def apply(self, space: KeySpace, statistics: Any, probabilities: Any) -> Any:
        """Returns the corrected probabilities of windows, given their statistics and the network's probabilities."""
        keys = space.keys(statistics, probabilities[:, : space.classes_in(self.keys)])
        return self.apply_to_keys(space, keys, probabilities)

    def apply_to_keys(self, space: KeySpace, keys: Any, probabilities: Any) -> Any:
        """Reorders the taught classes and keeps their highest logit, so no other class wins or loses a window to them.

        A class that is new to the network has no logit of its own. It wins where the regression prefers it.
        """
        xp, trained = keys.__array_namespace__(), space.classes_in(self.keys)
        logits, taught = xp.log(probabilities[:, :trained] + 1e-30), self.taught[None, :trained]
        bonus = _kernel(keys, self.keys) @ self.coefficients
        softening = 1 + xp.maximum(bonus.max(axis=1, keepdims=True), 0) / _SOFTENING

        def highest(values: Any, among: Any = True) -> Any:
            return xp.where(among, values, -1e4).max(axis=1, keepdims=True)

        raised = logits + bonus[:, :trained]
        reordered = highest(logits, taught) + (raised - highest(raised, taught)) / softening
        lead = highest(logits) + bonus[:, trained:] - self.margin - highest(raised)
        new = highest(logits) + xp.where(
            self.taught[None, trained:], xp.minimum(lead / softening, 4 * lead), -30
        )
        logits = xp.concat([xp.where(taught, reordered, logits), new], axis=1)
        powers = xp.exp(logits - highest(logits))
        return powers / powers.sum(axis=1, keepdims=True)


class Shots(NamedTuple):
    """The keys that corrections are fitted to, from the oldest on. Anchors stand for everybody else.

    Attributes:
        keys: Each one's key.
        label: Its class.
        owner: The salted hash of its person's name, or 0 for an anchor.
        strength: What it adds to its class's logit for everybody. One of 0 serves only its owner.
        ridge: How loosely it is fitted.
    """

    keys: Float[np.ndarray, "shots key"]
    label: Int[np.ndarray, " shots"]
    owner: Int[np.ndarray, " shots"]
    strength: Float[np.ndarray, " shots"]
    ridge: Float[np.ndarray, " shots"]

    @classmethod
    def of(cls, keys: np.ndarray, label: np.ndarray, owner: Any, strength: Any, ridge: float) -> Self:
        """A single value holds for every key."""
        return cls(
            keys, *map(np.array, np.broadcast_arrays(label, owner, np.float32(strength), np.float32(ridge)))
        )

    def taking(self, rows: np.ndarray) -> "Shots":
        return Shots(*(column[rows] for column in self))

    def then(self, later: "Shots") -> "Shots":
        """Appends later shots, whose keys may have the logits of more classes."""
        ours = self._replace(keys=widened(self.keys, later.keys.shape[1]))
        return Shots(*map(np.concatenate, zip(ours, later, strict=True)))

    @property
    def of_people(self) -> "Shots":
        return self.taking(self.owner != _NOBODY)

    def anchored(self, keys: np.ndarray, label: np.ndarray) -> "Shots":
        """Adds anchors, as strong as the strongest shot."""
        return self.then(Shots.of(keys, label, _NOBODY, self.strength.max(initial=0), _ANCHOR_RIDGE))

    def shared(self, space: KeySpace, classes: int) -> Correction | None:
        """Returns the correction for everybody, if any shot has a part in it."""
        return self.taking(used)._fitted(space, classes) if (used := self.strength > 0).any() else None

    def personal(self, space: KeySpace, classes: int, owner: int, shared: Correction | None) -> Correction:
        """Returns the correction for one person. Anchors stand in for the classes that they gave no shot of."""
        is_own = self.owner == owner
        used = self.taking(is_own | ((self.owner == _NOBODY) & ~np.isin(self.label, self.label[is_own])))
        own = used._replace(strength=np.full_like(used.strength, STRENGTH))._fitted(space, classes)
        if shared is None:
            return own
        # Others' shots show other ways to wear the device. They are raised again if the person's own can outvote them.
        is_covered = not np.any(shared.taught & ~own.taught)
        weight = _SHARED_WEIGHT * STRENGTH / self.strength.max() if is_covered else 1
        return own._replace(
            keys=np.concatenate([own.keys, shared.keys]),
            coefficients=np.concatenate([own.coefficients, np.float32(weight) * shared.coefficients]),
            taught=own.taught | shared.taught,
        )

    def _fitted(self, space: KeySpace, classes: int) -> Correction:
        keys, numbers = self.keys.astype(np.float64), np.arange(classes)
        targets = np.eye(classes)[self.label] - _DISCOUNT * space.probabilities(keys, classes)
        coefficients = np.linalg.solve(
            _kernel(keys, keys) + np.diag(self.ridge), self.strength[:, None] * targets
        )
        # Nothing competes with a new class among the windows of a class that has neither shots nor anchors.
        is_anchored = np.isin(numbers[: space.classes_in(keys)], self.label).all()
        margin = np.array(1 if is_anchored else self.strength.max() / 2, np.float32)
        return Correction(
            self.keys, coefficients.astype(np.float32), np.isin(numbers, self.of_people.label), margin
        )
