"""A network as pure functions of its weights, from raw windows to logits."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from datasets_builders.schema import Schema
from harjax.config import settings as declarations
from harjax.config.model import ModelSettings
from harjax.config.user_code import is_custom
from harjax.data.conversion import retiming
from harjax.features import check_names, extract
from harjax.features.channels import Signal, real_steps
from harjax.kernels.options import Options, exact_product
from harjax.models.custom.body import CustomBody
from harjax.models.exemplars import Exemplars, Poses
from harjax.models.few_shot import Correction
from harjax.models.indrnn_networks import DenseIndRNN, PlainIndRNN, ResidualIndRNN
from harjax.models.keys import KeySpace, window_statistics
from harjax.models.layers import Initializer, Linear, Mode, Statistic
from harjax.models.lstm_networks import Column, ConvBLSTM, SpectralBLSTM, StackedLSTM

# Each takes, as keyword arguments, only those settings of its recipe that shape it.
NETWORKS: dict[str, Callable[..., Any]] = {
    "spectral_blstm": SpectralBLSTM,
    "conv_blstm": ConvBLSTM,
    "lstm": functools.partial(StackedLSTM, directions=1),
    "blstm": StackedLSTM,
    "mblstm": Column,
    "indrnn": PlainIndRNN,
    "residual_indrnn": ResidualIndRNN,
    "dense_indrnn": DenseIndRNN,
}

# A contrastive network's head projects into this many dimensions, in place of scoring classes.
_PROJECTION = 64

Arrays = dict[str, Any]
Lengths = Int[Array, " batch"] | None
Inputs = Float[Array, "batch steps features"]


class Weights(NamedTuple):
    """Two dictionaries of a network's arrays by dotted name, such as `head.kernel`. Checkpoints store these names."""

    parameters: Any
    statistics: Any


def map_dictionaries(function: Callable[..., Any], *trees: Any) -> Any:
    """As `jax.tree.map`, for each dictionary of arrays in the first tree. Other leaves are taken from the last."""
    return jax.tree.map(
        lambda *nodes: function(*nodes) if isinstance(nodes[0], dict) else nodes[-1],
        *trees,
        is_leaf=lambda node: isinstance(node, dict),
    )


class TrainedWeights(NamedTuple):
    """Everything that a trained network needs to predict."""

    columns: list[Weights]
    poses: Poses | None = None
    exemplars: Exemplars | None = None
    correction: tuple[Correction, KeySpace] | None = None


class Classifier(nnx.Module):
    """Standardises features, runs a network over them, and scores the classes."""

    def __init__(
        self, settings: ModelSettings, inputs: int, steps: int, classes: int, initializer: Initializer
    ) -> None:
        self.input_mean = Statistic(np.zeros(inputs, np.float32))
        self.input_deviation = Statistic(np.ones(inputs, np.float32))
        network = NETWORKS.get(settings.model) or functools.partial(CustomBody, settings)
        sizes = {name: getattr(settings, name) for name in _arguments_of(network) if name in vars(settings)}
        self.body = network(inputs, steps, initializer, **sizes)
        # A sum is `steps` times a mean, and would saturate a head drawn at the usual size.
        self.head = Linear(self.body.width, classes, initializer)
        if settings.pooling == "sum":
            self.head.kernel = initializer.kernel(self.body.width, classes, self.body.width * steps)

    def embed(self, inputs: Inputs, length: Lengths, mode: Mode) -> Float[Array, "batch width"]:
        """Returns each window's embedding, which is the head's input."""
        inputs = (inputs - self.input_mean[...][None, None]) / self.input_deviation[...][None, None]
        mask = real_steps(length, inputs.shape[1])
        return self.body(inputs.swapaxes(0, 1), None if mask is None else mask.swapaxes(0, 1), mode)

    def __call__(self, inputs: Inputs, length: Lengths, mode: Mode) -> Float[Array, "batch classes"]:
        return self.with_embedding(inputs, length, mode)[0]

    def with_embedding(self, inputs: Inputs, length: Lengths, mode: Mode) -> tuple[Array, Array]:
        """Returns the logits, and the embedding that they are made from."""
        embedding = self.embed(inputs, length, mode)
        return self.head(embedding, mode.options._replace(precision="highest")), embedding

    def by_branch(
        self, inputs: Inputs, length: Lengths, mode: Mode
    ) -> Float[Array, "branches batch classes"]:
        """Returns the logits that each branch of the network gives alone. Their mean is the network's."""
        widths = getattr(self.body, "branches", None)
        if widths is None:
            return self(inputs, length, mode)[None]
        branch_masks = np.repeat(np.eye(len(widths), dtype=np.float32), widths, axis=1)
        alone = self.embed(inputs, length, mode)[None] * len(widths) * branch_masks[:, None]
        return self.head(alone, mode.options._replace(precision="highest"))


def _arguments_of(network: Any) -> Collection[str]:
    """Flax's metaclass hides a constructor's signature, so this reads `__init__`."""
    return inspect.signature(getattr(network, "func", network).__init__).parameters


def _dotted(path: tuple) -> str:
    return ".".join(map(str, path))


def _weights(module: nnx.Module) -> Weights:
    parts = nnx.state(module, nnx.Param, Statistic)
    return Weights(*({_dotted(path): leaf.get_value() for path, leaf in nnx.to_flat_state(p)} for p in parts))


@dataclasses.dataclass(frozen=True)
class Architecture:
    """The settings and the schema, which decide a network's shapes. Equal architectures share their compilations."""

    settings: ModelSettings
    schema: Schema

    @classmethod
    def of(cls, config: ModelSettings, schema: Schema) -> Self:
        """Takes what matters from a resolved config."""
        return cls(declarations.project(config, ModelSettings), schema)

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The features of each independently trained network, by its name. Most models have one."""
        if self.settings.columns:
            return {name: (name,) for name in self.settings.columns}
        # The name seeds the weights, which an edit to a custom network's comments should not change.
        return {"network" if is_custom(self.settings.model) else self.settings.model: self.settings.features}

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the head's outputs: the classes, or the dimensions of a contrastive projection."""
        if self.settings.objective:
            return tuple(f"projection {index}" for index in range(_PROJECTION))
        return self.schema.classes

    @property
    def recipe(self) -> tuple:
        """The settings that the features depend on."""
        lengths = self.settings.short_window_s, self.settings.short_hop_s
        return tuple(self.columns.values()), *lengths, self.feature_schema.rate_hz

    @property
    def feature_schema(self) -> Schema:
        """The schema of the windows that features are made from, which is the data's unless they are resampled."""
        schema, rate_hz = self.schema, self.settings.feature_rate_hz or self.schema.rate_hz
        window = max(1, round(schema.window * rate_hz / schema.rate_hz))
        # A measured rate may be a little off, which is no reason to resample.
        return (
            schema if window == schema.window else dataclasses.replace(schema, rate_hz=rate_hz, window=window)
        )

    def _resampled_length(self, length: Lengths) -> Lengths:
        old, new = self.schema.window, self.feature_schema.window
        return length if length is None or old == new else (length * new + old - 1) // old

    def _resampled(self, signal: Signal, length: Lengths) -> Signal:
        old, new = self.schema, self.feature_schema
        if old == new:
            return signal
        if length is not None:  # The last sample is held, or the step down to the padding would ring.
            last = jnp.take_along_axis(signal, length[:, None, None] - 1, axis=1)
            signal = jnp.where(jnp.arange(old.window)[None, :, None] < length[:, None, None], signal, last)
        matrix = retiming(old.window, old.rate_hz, new.window, new.rate_hz, new.window).astype(np.float32)
        signal = exact_product(signal.swapaxes(1, 2), jnp.asarray(matrix.T)).swapaxes(1, 2)
        mask = real_steps(self._resampled_length(length), new.window)
        return signal if mask is None else jnp.where(mask, signal, 0)

    def all_features(self, signal: Signal, length: Lengths) -> Float[Array, "columns batch steps n"]:
        """Returns every column's features, zero-padded to one width so that the columns stack."""
        signal, schema = self._resampled(signal, length), self.feature_schema
        mask = real_steps(self._resampled_length(length), signal.shape[1])
        check_names([name for names in self.columns.values() for name in names])
        views = [extract(names, signal, schema, self.settings, mask) for names in self.columns.values()]
        # At least three wide, so that a column starts from the same weights whichever others run.
        width = max(3 if self.settings.columns else 1, *(view.shape[-1] for view in views))
        return jnp.stack([jnp.pad(view, ((0, 0), (0, 0), (0, width - view.shape[-1]))) for view in views])

    def features(self, signal: Signal, length: Lengths, column: Array | int) -> Inputs:
        """Returns one column's features."""
        views = self.all_features(signal, length)
        return views[0] if len(views) == 1 else views[column]

    @functools.cached_property
    def input_shape(self) -> tuple[int, int]:
        """Steps and features a window. Raises if the data lacks what the features need."""
        signal = jax.ShapeDtypeStruct((1, self.schema.window, len(self.schema.channels)), jnp.float32)
        return jax.eval_shape(self.all_features, signal, None).shape[2:]

    def _build(self, seed: list[int] | None) -> Classifier:
        steps, inputs = self.input_shape
        return Classifier(self.settings, inputs, steps, len(self.outputs), Initializer(seed))

    def initial_weights(self, seed: list[int]) -> Weights:
        """Returns random initial weights."""
        return _weights(self._build(seed))

    def _bind(self, weights: Weights) -> Classifier:
        module, values = self._build(None), weights.parameters | weights.statistics
        for path, node in nnx.iter_graph(module):
            if isinstance(node, nnx.Variable):
                node.set_value(jnp.asarray(values[_dotted(path)]))
        return module

    def apply(
        self,
        weights: Weights,
        inputs: Inputs,
        length: Lengths,
        mode: Mode,
        method: Callable[[Classifier, Inputs, Lengths, Mode], Any] = Classifier.__call__,
    ) -> tuple[Any, dict]:
        """Returns the logits of features, or what another method gives, and the statistics after the pass."""
        module = self._bind(weights)
        mode = dataclasses.replace(mode, options=mode.options._replace(dtype=self.settings.dtype))
        return method(module, inputs, self._resampled_length(length), mode), _weights(module).statistics

    @functools.cached_property
    def blank(self) -> Weights:
        """Zeros in the shapes of the weights, which take no memory."""
        return _weights(self._build(None))

    @property
    def parameter_count(self) -> int:
        """The number of parameters in one column."""
        return sum(array.size for array in self.blank.parameters.values())

    @functools.cached_property
    def bounds(self) -> dict[str, float]:
        """The largest absolute value of each parameter that was declared with a `bound`."""
        return {
            _dotted(path): node.bound
            for path, node in nnx.iter_graph(self._build(None))
            if isinstance(node, nnx.Param) and hasattr(node, "bound")
        }

    def probabilities(
        self, trained: TrainedWeights, signal: Signal, length: Lengths = None, kernel: str = "scan"
    ) -> Float[Array, "batch classes"]:
        """The whole model: raw windows to the mean of its columns' class probabilities.

        A fused model has several networks for each column, and lists the columns that many times.
        """
        self.settings.require_classes()
        probabilities, embedding = self._forward(trained.columns, signal, length, kernel)
        if trained.exemplars:
            probabilities = trained.exemplars.favour(probabilities, embedding, signal, length, self.schema)
        if trained.poses:
            probabilities = trained.poses.favour(probabilities, signal, length, self.schema)
        if not trained.correction:
            return probabilities
        correction, space = trained.correction
        with jax.default_matmul_precision("highest"):
            statistics = window_statistics(jnp.asarray(signal), length, self.settings, self.schema)
            return correction.apply(space, statistics, probabilities)

    def embed(self, trained: TrainedWeights, signal: Signal, length: Lengths, kernel: str) -> Array:
        """Returns the embeddings of raw windows, with those of the columns concatenated."""
        return self._forward(trained.columns, signal, length, kernel)[1]

    def _forward(
        self, columns: list[Weights], signal: Signal, length: Lengths, kernel: str
    ) -> tuple[Array, Array]:
        """Returns the mean of the columns' probabilities, and their embeddings."""
        views = self.all_features(signal, length)

        def column(weights: Weights, inputs: Inputs) -> tuple[Array, Array]:
            mode = Mode(options=Options(kernel))
            (logits, embedding), _ = self.apply(weights, inputs, length, mode, Classifier.with_embedding)
            return jax.nn.softmax(logits), embedding

        if len(columns) == 1:
            return column(columns[0], views[0])
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *columns)
        probabilities, embeddings = jax.vmap(column)(
            stacked, jnp.concatenate([views] * (len(columns) // len(views)))
        )
        return probabilities.mean(axis=0), jnp.concatenate(list(embeddings), axis=1)
