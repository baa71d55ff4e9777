"""`--objective=contrastive`: self-supervised learning, in which each window must find its partner in the batch."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.data.augmentation import Augmentation
from harjax.data.neighbours import Neighbours
from harjax.data.splits import Split, split_however_labelled
from harjax.errors import InputError
from harjax.kernels.options import exact_product
from harjax.training.objectives import Batch, Order, Outputs

# Two pairs, so that a window has a wrong partner to pick.
_LEAST_WINDOWS = 4
_TEMPERATURE = 0.1


@dataclasses.dataclass(frozen=True)
class Contrastive:
    """SimCLR's loss. Places 2i and 2i + 1 of a batch are a pair, and each is the other's positive example."""

    def divide(self, config: Config, windows: Windows) -> tuple[Windows, Split]:
        """Removes all labels and classes, and trains on every window that is not held out."""
        split = split_however_labelled(windows, config)
        rows = np.union1d(split.train, split.unlabelled)
        if config.batch_size % 2 or config.batch_size < _LEAST_WINDOWS:
            raise InputError(
                f"--objective=contrastive trains on pairs. Make --batch_size even, and at least {_LEAST_WINDOWS}."
            )
        if config.class_weights:
            raise InputError("--objective=contrastive uses no classes. Leave out --class_weights.")
        if len(rows) < _LEAST_WINDOWS:
            raise InputError(
                f"--objective=contrastive needs {_LEAST_WINDOWS} or more windows, and has {len(rows)}. Add data."
            )
        paired = Neighbours(windows, rows).count()
        if not paired and Augmentation.of(config) is None:
            raise InputError(
                "No window has a neighbour in its recording, and nothing is augmented, so a pair would be two copies.\n"
                "Add augmentation, such as --rotation=50 --masking=0.15."
            )
        notes = [
            f"Pairs are drawn from neighbours in a recording, which {paired:,} of {len(rows):,} windows have."
        ]
        if labelled := np.sum(windows.label[rows] >= 0):
            notes.append(
                f"Ignored the labels of {labelled:,} windows. Where a recording ends with its label, as in most "
                "labelled data, no pair spans two activities. Data without labels would not have that advantage."
            )
        unlabelled = dataclasses.replace(
            windows,
            schema=dataclasses.replace(windows.schema, classes=()),
            label=np.full_like(windows.label, -1),
            notes=(*windows.notes, *notes),
        )
        return unlabelled, Split(rows, split.validation, split.test, unlabelled=rows)

    def order(self, windows: Windows, rows: np.ndarray) -> Order:
        return Neighbours(windows, rows).pairs

    def __call__(self, outputs: Outputs, batch: Batch) -> tuple[Array, Array]:
        """Returns the cross-entropy of a softmax over each window's cosine similarities to the batch's others."""
        real, places = batch.real, batch.places
        # The devices' shares are joined by a sum, since a step's collectives must be of one kind.
        whole = batch.total(
            jnp.zeros((len(outputs), len(real), outputs.shape[-1])).at[:, places].set(outputs)
        )
        unit = whole * jax.lax.rsqrt(jnp.sum(whole**2, axis=-1, keepdims=True) + 1e-6)
        candidates, anchors = jnp.arange(len(real))[None], places[:, None]
        similarity = exact_product(unit[:, places], unit.swapaxes(1, 2)) / _TEMPERATURE
        similarity = jnp.where((real[None] & (candidates != anchors))[None], similarity, -1e4)
        losses = -jnp.sum(jax.nn.log_softmax(similarity), axis=-1, where=(candidates == anchors ^ 1)[None])
        return losses.mean(axis=0), similarity.mean(axis=0).argmax(axis=-1) == places ^ 1
