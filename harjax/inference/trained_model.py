"""A trained model, opened from its checkpoint."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from datasets_builders.schema import Schema
from harjax.config import Config
from harjax.config.recipes import is_network
from harjax.config.user_code import Named
from harjax.data.arrays import checked_signal
from harjax.data.rows import even_chunks
from harjax.errors import InputError
from harjax.hardware import machine
from harjax.hardware.devices import over_batch
from harjax.kernels.choice import choose
from harjax.kernels.options import Options
from harjax.models.architecture import Architecture
from harjax.storage import opening
from harjax.storage.checkpoints import Checkpoint

# Batches are padded to one of these sizes, so that any number of windows needs few compilations.
_BATCH_SIZES = (1, 16, 256)


class Model:
    """Predicts activities from raw windows. Get one from `harjax.load`.

    Every function that takes the path of a checkpoint also takes a `Model`.

    Examples:
        >>> import numpy as np
        >>> model = harjax.load("runs/a")
        >>> signal = np.ones((8, model.schema.window, len(model.schema.channels)))
        >>> model.probabilities(signal).shape
        (8, 6)
        >>> model.predict(signal)[0] in model.schema.classes
        True
        >>> model.embed(signal).shape[1] == len(model.weights["spectral_blstm.parameters.head.kernel"])
        True
    """

    def __init__(
        self, checkpoint: Checkpoint, *, kernels: bool = True, batch_size: int | None = None
    ) -> None:
        """`kernels=False` skips building the C++ kernels. A fixed `batch_size` needs only one compilation."""
        self.checkpoint, self._kernels = checkpoint, kernels
        self._batch_sizes = (batch_size,) if batch_size else _BATCH_SIZES
        self._estimator, self._decoder = None, checkpoint.decoder
        if not is_network(self.config.model):
            self._estimator = checkpoint.estimator()
        else:
            self._architecture = Architecture.of(self.config, self.schema)
            self._weights = jax.device_put(checkpoint.best)

    @property
    def config(self) -> Config:
        """The settings it was trained with."""
        return self.checkpoint.config

    @property
    def schema(self) -> Schema:
        """Its `classes`, and the `channels`, `rate_hz` and `window` that it expects."""
        return self.checkpoint.schema

    @property
    def weights(self) -> dict[str, np.ndarray]:
        """A copy of the arrays that it predicts with, by names such as `blstm.parameters.head.kernel`."""
        arrays = self.checkpoint.under("estimator" if self._estimator else "best")
        return {name: array.copy() for name, array in arrays.items()}

    def probabilities(
        self, signal: ArrayLike, length: ArrayLike | None = None, *, calibrated: bool = False
    ) -> np.ndarray:
        """Returns [windows, classes] for `signal`, which is [windows, time, channels] in SI units.

        `length` counts each window's real samples, if windows are padded at the end. `calibrated` applies the softmax
        temperature that was fitted on the validation windows, as timelines do.
        """
        probabilities = self._in_batches(Architecture.probabilities, signal, length)
        return self._decoder.calibrated(probabilities) if calibrated and self._decoder else probabilities

    def embed(self, signal: ArrayLike, length: ArrayLike | None = None) -> np.ndarray:
        """Returns [windows, width]: the input of the last layer. An ensemble's embeddings are concatenated.

        Arguments are as for `probabilities`. A network that has learned without labels has an embedding too.
        """
        if self._estimator:
            raise InputError(
                f"{self.config.model} is not a network, so it has no embedding. Train a network."
            )
        return self._in_batches(Architecture.embed, signal, length)

    @machine.in_float32()
    def _in_batches(
        self, method: Callable[..., Any], signal: ArrayLike, length: ArrayLike | None
    ) -> np.ndarray:
        values, lengths = checked_signal(signal, length)
        schema = self.schema
        if values.shape[1:] != (schema.window, len(schema.channels)):
            raise InputError(
                f"The model takes {schema.window} samples at {schema.rate_hz:g} Hz with the channels "
                f"{', '.join(schema.channels)}, not windows of the shape {list(values.shape[1:])}."
            )
        if self._estimator and lengths is not None:
            raise InputError(f"{self.config.model} takes no padded windows. Cut them to one length.")
        size = next((size for size in self._batch_sizes if size >= len(values)), self._batch_sizes[-1])
        parts = []
        for rows, real in even_chunks(np.arange(len(values)), size):
            if self._estimator:
                parts.append(self._estimator.probabilities(values[rows[:real]]))
            else:
                function = _compiled(method, self._architecture, size, self._kernels)
                # The result is not waited for, so the next batch is gathered while this one is computed.
                parts.append(
                    function(self._weights, values[rows], None if lengths is None else lengths[rows])
                )
        return np.concatenate([np.asarray(part) for part in parts])[: len(values)]

    def predict(self, signal: ArrayLike, length: ArrayLike | None = None) -> np.ndarray:
        """Returns the name of each window's likeliest activity. Arguments are as for `probabilities`."""
        return np.array(self.schema.classes)[self.probabilities(signal, length).argmax(axis=1)]


def load(checkpoint: opening.Source, *, model: Named | None = None, person: str | None = None) -> Model:
    """Opens the best model of a run's or a sweep's workdir, or with `harjax.load("pretrained")` the built-in one.

    A checkpoint never runs code. For a network of your own, `model` is its file or its class, as in
    `harjax.load("runs/a", model="mine.py")`. Once named, that code opens its checkpoints throughout the process.
    `person` names who wears the device, so that the shots that they gave in fine-tuning weigh most.

    Examples:
        >>> model = harjax.load("runs/a")
        >>> model.schema.window, model.schema.rate_hz
        (128, 50.0)
    """
    machine.start(Config())
    return Model(opening.find(checkpoint, model).for_person(person))


@functools.lru_cache(maxsize=16)
def _compiled(
    method: Callable[..., Any], architecture: Architecture, batch_size: int, kernels: bool
) -> Callable[..., Any]:
    """Compiles a method of `Architecture` that takes weights, raw windows, their lengths and a kernel."""
    # No layers are passed to test an accelerator's kernels on, so an accelerator uses the scan.
    options = choose(Options(), jax.local_devices()[0], batch_size, asked=None if kernels else "scan")
    return over_batch(functools.partial(method, architecture, kernel=options.kernel), batch_size)
