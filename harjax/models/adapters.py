"""A small adapter for each person of a few-shot update, all in one checkpoint.

The same movement may be one activity for one person and another for the next, which shared exemplars cannot express.
Once the wearer is known, that person's exemplars get more weight than other people's.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from harjax.data.samples import as_code_points, from_code_points
from harjax.models.exemplars import Exemplars

# What the similarity of two windows is multiplied by, if they are of one person and if they are not.
_SAME_PERSON, _OTHER_PERSON = 1.5, 0.5
# Adapted logits are larger. This factor on the temperature calibrated new people of HAPT and of the WISDM watch.
TEMPERATURE = 3.3


class Adapters(NamedTuple):
    """Coefficients that replace the exemplars' when the wearer is known.

    Attributes:
        coefficients: As those of `Exemplars`.
        owner: The number of each exemplar's person, or -1 for a window of the replay buffer.
        letters: Each person's name as code points, since a checkpoint stores only numbers.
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
        """As `Exemplars.fit`. `person` and `name` describe the shots, which come first, from the oldest on."""
        # Two people of one name in different datasets stay apart, and the name refers to the later one.
        last = {key: index for index, key in enumerate(person.tolist())}
        people = sorted(last, key=last.__getitem__)
        owner = np.full(len(keys), -1, np.int32)
        owner[: len(person)] = [people.index(key) for key in person.tolist()]
        pair_weights = np.where((owner[:, None] == owner) & (owner >= 0), _SAME_PERSON, _OTHER_PERSON)
        fitted = Exemplars.fit(keys, label, len(person), classes, strength, pair_weights)
        return cls(fitted.coefficients, owner, as_code_points([name[last[key]] for key in people]))

    @property
    def people(self) -> dict[str, int]:
        """Each name's number."""
        return {name: number for number, name in enumerate(from_code_points(self.letters).tolist())}

    def coefficients_of(self, name: str) -> Float[np.ndarray, "exemplars classes"]:
        """Returns the coefficients to use while that person wears the device."""
        pair_weights = np.where(self.owner == self.people[name], _SAME_PERSON, _OTHER_PERSON).astype(
            np.float32
        )
        return pair_weights[:, None] * self.coefficients
