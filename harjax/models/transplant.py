"""Moves trained weights into a network of the same kind that has other inputs and classes."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.names import listing, name_key
from harjax.config.user_code import is_custom
from harjax.data.class_mapping import class_key
from harjax.models.architecture import Architecture, Weights
from harjax.models.input_names import Input, input_names
from harjax.models.lstm_networks import input_rows as lstm_input_rows

_FIRST_LAYERS = {
    "indrnn": "body.units.0.linear.kernel",
    "residual_indrnn": "body.stem.kernel",
    "dense_indrnn": "body.stem.linear.kernel",
}


@dataclasses.dataclass(frozen=True)
class Transplant:
    """From an `old` architecture to a `new` one with the same settings. Inputs and classes match by name."""

    old: Architecture
    new: Architecture

    def check(self) -> None:
        """Refuses data that the old weights cannot read."""
        for column in self.new.columns:
            old, new = self._inputs(column)
            channels = [listing(network.schema.channels, 60) for network in (self.old, self.new)]
            both = f"The checkpoint has {channels[0]}, and the data {channels[1]}."
            if is_custom(self.new.settings.model) and old != new:
                raise InputError(
                    f"A custom network needs the checkpoint's channels, in their order. {both}\n"
                    "Choose the same ones with --sensors, or leave out --init."
                )
            if not any(name in old and name.feature != "padding" for name in new):
                raise InputError(
                    f"The checkpoint can read nothing of this data. {both}\n"
                    "Channels match by their names, and acceleration must have gravity in both or in neither."
                )
        if is_custom(self.new.settings.model):
            for old_arrays, new_arrays in zip(self.old.blank, self.new.blank, strict=True):
                for name, array in new_arrays.items():
                    if name.startswith("body.") and np.shape(old_arrays.get(name)) != array.shape:
                        raise InputError(
                            f"The network's {name.removeprefix('body.module.')} depends on the window's length. "
                            f"Cut windows as the checkpoint's, of {self.old.schema.window} samples."
                        )

    def weights(self, column: str, trained: Weights, fresh: Weights) -> Weights:
        """Returns the `trained` weights in the shapes of `fresh`, which has the new data's statistics.

        An input that is new has zero weights, so at first the network computes what it did without it.
        """
        old, new = self._inputs(column)
        parameters, statistics = dict(trained.parameters), dict(trained.statistics)
        if old != new:
            for name in ("input_mean", "input_deviation"):
                statistics[name] = _by_name(statistics[name], old, new, fresh.statistics[name])
            old_rows = _input_rows(self.old, old)
            for name, rows in _input_rows(self.new, new).items():
                zeros = np.zeros_like(fresh.parameters[name])
                parameters[name] = _by_name(parameters[name], old_rows[name], rows, zeros)
        for name in ("head.kernel", "head.bias"):
            parameters[name] = _by_name(parameters[name].T, *self._classes(), fresh.parameters[name].T).T
        return Weights(parameters, statistics)

    def notes(self) -> list[str]:
        """Says what is kept, what is new and what is dropped."""
        old: list[Input] = []
        new: list[Input] = []
        for column in self.new.columns:
            old_inputs, new_inputs = self._inputs(column)
            old, new = old + old_inputs, new + new_inputs
        classes, known = self.new.schema.classes, self.known_classes()
        lists = {
            "These inputs are new to the checkpoint, and start with zero weights": _lacking(old, new),
            "The data lacks these inputs of the checkpoint, whose weights are dropped": _lacking(new, old),
            "These classes keep the checkpoint's outputs": known,
            "These classes are new to the checkpoint": [name for name in classes if name not in known],
        }
        notes = [f"{text}: {listing(names, 60)}." for text, names in lists.items() if names]
        if substitution := self._substitution():
            was, now = (name or "one position" for name in substitution)
            notes.insert(
                0,
                f"No position has the checkpoint's name, so the data's {now} takes the weights of its {was}.",
            )
        return notes

    def known_classes(self) -> list[str]:
        """Returns the new classes for which the old network has an output."""
        old, new = self._classes()
        return [name for name, key in zip(self.new.schema.classes, new, strict=False) if key in old]

    def _classes(self) -> tuple[list[Hashable], list[Hashable]]:
        old, new = self.old.outputs, self.new.outputs
        spellings = {class_key(name): name for name in old}
        return list(old), [name if name in old else spellings.get(class_key(name), name) for name in new]

    def _positions(self) -> tuple[list[str], list[str]]:
        old, new = (
            [
                name.position
                for name in input_names(network, next(iter(network.columns)))
                if name.feature != "padding"
            ]
            for network in (self.old, self.new)
        )
        return old, new

    def _substitution(self) -> tuple[str, str] | None:
        """Pairs the first position of each side, if they have none in common."""
        old, new = self._positions()
        return (old[0], new[0]) if set(map(name_key, old)).isdisjoint(map(name_key, new)) else None

    def _inputs(self, column: str) -> tuple[list[Input], list[Input]]:
        """Names both sides' inputs, with the positions spelled as the new data has them."""
        spellings = {name_key(name): name for name in self._positions()[1]}
        if substitution := self._substitution():
            spellings[name_key(substitution[0])] = substitution[1]
        old = [
            name._replace(position=spellings.get(name_key(name.position), name.position))
            for name in input_names(self.old, column)
        ]
        return old, input_names(self.new, column)


def _input_rows(architecture: Architecture, inputs: list[Input]) -> dict[str, list[Hashable]]:
    """Names the rows of each matrix that reads the inputs."""
    model = architecture.settings.model
    if is_custom(model):
        return {}
    if model in _FIRST_LAYERS:
        return {_FIRST_LAYERS[model]: list(inputs)}
    return {f"body.{name}": rows for name, rows in lstm_input_rows(architecture.settings, inputs).items()}


def _by_name(
    rows: np.ndarray, old: Sequence[Hashable], new: Sequence[Hashable], others: np.ndarray
) -> np.ndarray:
    """Reorders rows with the names `old` to the names `new`. A name that `old` lacks gets its row of `others`."""
    places = {name: index for index, name in enumerate(old)}
    return np.stack([rows[places[name]] if name in places else others[at] for at, name in enumerate(new)])


def _lacking(have: Sequence[Input], wanted: Sequence[Input]) -> list[str]:
    """Names what `have` lacks of `wanted`: a whole position, or else a channel."""
    positions, sources = {name.position for name in have}, {(name.position, name.source) for name in have}
    missing = [
        ".".join(filter(None, (name.position, name.source))) if name.position in positions else name.position
        for name in wanted
        if (name.position, name.source) not in sources and name.feature != "padding"
    ]
    # A sensor is left out if its axes are listed.
    return [name for name in dict.fromkeys(missing) if f"{name}_x" not in missing]
