"""Chooses what an update keeps. The parent is always a candidate.

The trained network comes first, blended ever further toward the parent's weights. Then come the shots, ever weaker.
They need no old windows to be safe, since they cannot take a window from a class that they lack.
"""

import dataclasses
import itertools

import numpy as np

from harjax.config.finetuning import FinetuneConfig
from harjax.config.recipes import is_network
from harjax.data.splits import Split
from harjax.incremental.guard import Guard
from harjax.incremental.memory import Memory
from harjax.incremental.parent import UpdateData
from harjax.incremental.predictor import Predictor
from harjax.incremental.swaps import find_swaps
from harjax.models.architecture import Weights
from harjax.models.few_shot import STRENGTH
from harjax.models.keys import widened
from harjax.storage.checkpoints import Checkpoint, flatten
from harjax.training.warm_start import WarmStart

_BLENDS, _SHARES_OF_STRENGTH = (1.0, 0.5, 0.25), (1.0, 0.5, 0.25, 0.125)
# What a parent adds to its network's answers. Some of these arrays have a column for each class.
_ADDITIONS = ("poses.", "exemplars.", "adapters.", "correction.")
_BY_CLASS = (".coefficients", ".taught")


class Choice:
    """The choice for the model that learns from one split of an update's new windows."""

    def __init__(
        self, start: WarmStart, flags: FinetuneConfig, data: UpdateData, predictor: Predictor, split: Split
    ) -> None:
        self._start, self._parent, self._flags = start, start.parent, flags
        self._data, self._predictor, self._split = data, predictor, split
        self._guard = Guard(data, predictor, split)

    def make(self, child: Checkpoint, is_trained: bool) -> Checkpoint:
        """Takes the child as trained, or else without weights. Returns it as chosen, with the choice in its link."""
        swaps, forced = find_swaps(self._predictor, self._parent, self._split.train), self._flags.blend
        may_learn = bool(forced or not swaps)
        blend, strength = 0.0, 0.0
        if is_network(child.config.model):
            blend, memory, model = self._choose_network(child, is_trained and may_learn)
            if may_learn and memory.has_new_shots:
                strength, model = self._choose_shots(memory, model)
        elif forced or (
            may_learn and self._guard.admits("training", "The new blocks", child, self._parent, self._parent)
        ):
            blend, model = 1.0, child
        else:
            model = child.without("estimator").with_arrays(
                flatten("estimator", self._parent.under("estimator"))
            )
        choice = {"blend": blend, "strength": strength, "refused": self._guard.refusals, "swaps": swaps}
        model = self._settled(model, has_learned=bool(blend or strength))
        return dataclasses.replace(model, parent=child.lineage[0] | {"choice": choice})

    def _choose_network(self, child: Checkpoint, is_trained: bool) -> tuple[float, Memory, Checkpoint]:
        forced = self._flags.blend
        for blend in [forced] if forced else _BLENDS * is_trained:
            memory = self._memory(self._blended(child, blend), blend)
            model, title = memory.remembered(), f"{blend:.0%} of the trained change"
            if forced or self._guard.admits("training", title, model, self._parent, self._parent):
                return blend, memory, model
        memory = self._memory(self._unchanged(child), 0.0)
        return 0.0, memory, memory.remembered(refit=False)

    def _choose_shots(self, memory: Memory, rival: Checkpoint) -> tuple[float, Checkpoint]:
        """What a forced blend has cost is not held against the shots."""
        baseline = rival if self._flags.blend else self._parent
        for share in _SHARES_OF_STRENGTH:
            model = memory.remembered(strength := share * (self._flags.exemplars or STRENGTH))
            if self._guard.admits("shots", f"Shots at a strength of {strength:g}", model, rival, baseline):
                return strength, model
        return 0.0, rival

    def _memory(self, network: Checkpoint, blend: float) -> Memory:
        """Shots also make up for any part of the trained change that had to be given up."""
        flags = self._flags
        memory = Memory(network, self._parent, blend > 0, self._data, self._predictor, self._split)
        if flags.keeps_shots or (flags.exemplars is None and blend < (flags.blend or 1)):
            memory.add_shots(unlabelled=flags.unlabelled)
        return memory

    def _blended(self, child: Checkpoint, blend: float) -> Checkpoint:
        """Interpolates between the parent's weights and the trained ones (Wortsman and others 2022)."""
        arrays = {}
        for name, old in flatten("best", self._initial_columns(child)).items():
            # The parent has no output for a new class to go back to.
            has_parent = self._known(child) if ".parameters.head." in name else True
            arrays[name] = child.arrays[name] - np.float32(1 - blend) * has_parent * (
                child.arrays[name] - old
            )
        return child.with_arrays(arrays)

    def _known(self, child: Checkpoint) -> np.ndarray:
        """Marks the child's classes that the parent can answer."""
        return widened(self._parent.learned, len(child.schema.classes))

    def _initial_columns(self, child: Checkpoint) -> dict[str, Weights]:
        """A fusion has each of the parent's columns twice."""
        return dict(zip(child.progress, itertools.cycle(self._start.columns()), strict=False))

    def _unchanged(self, child: Checkpoint) -> Checkpoint:
        """Returns a child that answers as its parent does."""
        arrays = {
            name: widened(array, len(child.schema.classes)) if name.endswith(_BY_CLASS) else array
            for name, array in self._parent.arrays.items()
            if name.startswith(_ADDITIONS)
        }
        return child.with_arrays(arrays | flatten("best", self._initial_columns(child)))

    def _settled(self, model: Checkpoint, has_learned: bool) -> Checkpoint:
        """Records the classes that a model knows, and calibrates it. If it learned nothing, it keeps no new window."""
        data, classes = self._data, np.arange(len(model.schema.classes))
        learned = self._known(model) | (has_learned & np.isin(classes, data.new.label[self._split.train]))
        model = model.with_arrays({"learned": learned, "unguarded": np.isin(classes, data.unguarded)})
        if not has_learned:
            return dataclasses.replace(model, kept_windows=self._parent.kept_windows)
        rows = np.append(data.rows["guard"], self._split.validation)
        return model.calibrated_on(self._predictor.probabilities(model, rows), data.joined.label[rows])
