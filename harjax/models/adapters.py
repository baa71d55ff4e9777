"""A small adapter for each person of a few-shot update, all in one checkpoint.

Exemplars that serve everyone cannot settle a movement that is one activity for one person and another for the next.
Given who wears the device, their own exemplars count for more, and other people's still help.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from harjax.data.samples import as_code_points, from_code_points
from harjax.models.exemplars import Exemplars

# What likeness counts for between two windows of one person, and of two.
_OWN, _OTHER = 1.5, 0.5
# Adapted logits are larger. This much more temperature suited new people of HAPT and of the WISDM watch.
TEMPERATURE = 3.3


class Adapters(NamedTuple):
    """Other coefficients for the exemplars' keys, whose person `owner` numbers, or is -1 for a replayed window.

    `letters` has each person's name as code points, since a checkpoint stores only numbers.
    """

    coefficients: Float[np.ndarray, "exemplars classes"]
    owner: Int[np.ndarray, " exemplars"]
    letters: Int[np.ndarray, "people letters"]

    @classmethod
    def fit(
        cls,
        keys: np.ndarray,
        label: np.ndarray,
        person: np.ndarray,
        name: np.ndarray,
        classes: int,
        strength: float,
    ) -> Self:
        """As `Exemplars.fit`. The shown windows come first, oldest first, each with its `person`'s key and `name`."""
        # Namesakes from two datasets stay two people, and the name means the later one.
        last = {key: index for index, key in enumerate(person.tolist())}
        people = sorted(last, key=last.__getitem__)
        owner = np.full(len(keys), -1, np.int32)
        owner[: len(person)] = [people.index(key) for key in person.tolist()]
        kinship = np.where((owner[:, None] == owner) & (owner >= 0), _OWN, _OTHER)
        fitted = Exemplars.fit(keys, label, len(person), classes, strength, kinship)
        return cls(fitted.coefficients, owner, as_code_points([name[last[key]] for key in people]))

    @property
    def people(self) -> dict[str, int]:
        """Each name's number."""
        return {name: number for number, name in enumerate(from_code_points(self.letters).tolist())}

    def coefficients_of(self, name: str) -> Float[np.ndarray, "exemplars classes"]:
        """Returns what stands in for the exemplars' own coefficients while that person wears the device."""
        kinship = np.where(self.owner == self.people[name], _OWN, _OTHER).astype(np.float32)
        return kinship[:, None] * self.coefficients
