"""A custom module without its values: built once with shapes alone, checked, and then run as a pure function."""

import contextlib
import functools
import inspect
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float

from harjax.config import code_settings, user_code
from harjax.config.model import ModelSettings
from harjax.errors import InputError
from harjax.models.custom import batch_layers, convolution, current_pass
from harjax.models.layers import Mode

Arrays = dict[str, Any]

# A prime that no layer is likely to be as wide as, so that the batch is not mistaken for another axis.
_PROBE_BATCH = 1009
# Keeps the module's own streams apart from every other use of a window's key.
_FIRST_STREAM = 1 << 21
_CALL = "def __call__(self, x):  # [batch, time, features] to [batch, width]"


def _dotted(path: tuple) -> str:
    return ".".join(map(str, path))


def _value(leaf: Any) -> Any:
    return leaf.get_value() if isinstance(leaf, nnx.Variable) else leaf


def _stored(module: nnx.Module) -> Arrays:
    """Returns a module's arrays by dotted name. Random state is left out, as every step has its own."""
    leaves = nnx.to_flat_state(nnx.state(module))
    return {_dotted(path): _value(leaf) for path, leaf in leaves if not isinstance(leaf, nnx.RngState)}


class Blueprint:
    """A class with its settings and the shape of its input.

    Attributes:
        leaves: Each variable or bare array that a checkpoint stores, by dotted name. Its value is only a shape.
        width: The length of the vector that it returns for a window.
        takes_mask: Whether it can be told which steps are padding.
    """

    def __init__(self, network: type, arguments: dict[str, Any], inputs: int, steps: int) -> None:
        self._network, self._arguments, self._inputs, self._steps = network, arguments, inputs, steps
        self._name = network.__name__
        if "__call__" not in dir(network):
            raise InputError(f"{self._name} cannot be called. It needs:\n  {_CALL}")
        self._asked = set(inspect.signature(network.__call__).parameters)
        self.takes_mask = "mask" in self._asked
        with self._blamed(f"Building {self._name} for {inputs} features"):
            module = nnx.eval_shape(lambda: self._build(jax.random.key(0)))
            batch_layers.adopt(module)
            convolution.adopt(module)
            self._graph, state = nnx.split(module)
        self._state = list(nnx.to_flat_state(state))
        self.leaves = {
            _dotted(path): leaf for path, leaf in self._state if not isinstance(leaf, nnx.RngState)
        }
        self._running_statistics = {
            _dotted((*path, name))
            for path, layer in nnx.iter_modules(module)
            if isinstance(layer, nnx.BatchNorm)
            for name in ("mean", "var")
        }
        self.width = self._checked_width()

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each of the `leaves`."""
        return {name: _value(leaf).shape for name, leaf in self.leaves.items()}

    def draw(self, seed: int) -> dict[str, np.ndarray]:
        """Returns initial values, from the module's own initialisers."""
        return {name: np.asarray(value, np.float32) for name, value in self._draw(np.uint32(seed)).items()}

    @functools.cached_property
    def _draw(self) -> Any:
        return jax.jit(lambda seed: _stored(self._build(jax.random.key(seed))))

    def require_mask(self) -> None:
        """Refuses padded windows for a module that would treat the padding as samples."""
        if not self.takes_mask:
            raise InputError(
                f"{self._name} takes no padded windows. Cut them to one length, or give its __call__ a `mask`."
            )

    def apply(
        self,
        arrays: Arrays,
        x: Float[Array, "batch time features"],
        mask: Bool[Array, "batch time"] | None,
        mode: Mode,
    ) -> tuple[Any, Arrays]:
        """Returns the module's output, and the running statistics that the pass has updated."""
        if mask is not None:
            self.require_mask()
        training, module = mode.keys is not None, self._bind(arrays, mode)
        module.train() if training else module.eval()
        offered: dict[str, Any] = {
            "mask": mask,
            "train": training,
            "training": training,
            "deterministic": not training,
        }
        if "rngs" in self._asked:
            offered["rngs"] = nnx.Rngs(_stream_key(mode, len(self._state), ()))
        before = _stored(module)
        with current_pass.running(mode), jax.default_matmul_precision(mode.options.precision):
            output = module(x, **{name: value for name, value in offered.items() if name in self._asked})
        changed = {
            name: value for name, value in _stored(module).items() if before.get(name, value) is not value
        }
        self._refuse_other_state(changed)
        return output, {name: value for name, value in changed.items() if name in self._running_statistics}

    def _build(self, key: Array) -> nnx.Module:
        asked = inspect.signature(self._network.__init__).parameters  # type: ignore[misc]
        offered = {"rngs": nnx.Rngs(key), "steps": self._steps}
        supplied = {name: offered[name] for name in code_settings.SUPPLIED["model"] if name in asked}
        module = self._network(self._inputs, **self._arguments, **supplied)
        # While it is traced, Flax treats a bare array, such as a table of positions, as a static attribute.
        for _, layer in nnx.iter_modules(module):
            for name, value in list(vars(layer).items()):
                if isinstance(value, jax.Array):
                    setattr(layer, name, nnx.data(value))
        return module

    def _bind(self, arrays: Arrays, mode: Mode) -> Any:
        filled = []
        for index, (path, leaf) in enumerate(self._state):
            like = _value(leaf)
            if isinstance(leaf, nnx.RngKey):
                value = _stream_key(mode, index, like.shape)
            # Layers stacked for a scan start far apart, so they never repeat.
            elif isinstance(leaf, nnx.RngCount):
                value = jnp.asarray(np.arange(like.size, dtype=np.uint32).reshape(like.shape) << 16)
            else:
                value = arrays[_dotted(path)].astype(like.dtype)
            filled.append((path, leaf.replace(value) if isinstance(leaf, nnx.Variable) else value))
        return nnx.merge(self._graph, nnx.from_flat_state(filled), copy=True)

    def _refuse_other_state(self, changed: Arrays) -> None:
        """Of the state that changes in a pass, only a batch norm's is synchronised across devices."""
        for name in changed.keys() - self._running_statistics:
            if not isinstance(self.leaves[name], nnx.Param):
                raise InputError(
                    f"{self._name} changes {name} as it runs, and harjax keeps no such state but nnx.BatchNorm's. "
                    "Make it an nnx.Param, or leave it constant."
                )

    def _checked_width(self) -> int:
        """Traces inference and training, which computes nothing, and refuses any output but a vector a window."""
        arrays = {name: jax.ShapeDtypeStruct(shape, jnp.float32) for name, shape in self.shapes.items()}
        x = jax.ShapeDtypeStruct((_PROBE_BATCH, self._steps, self._inputs), jnp.float32)

        def both(arrays: Arrays, x: Array) -> list[Any]:
            keys = jax.random.split(jax.random.key(0), len(x))
            modes = Mode(), Mode(keys, weight=jnp.ones(len(x)), size=len(x))
            return [self.apply(arrays, x, None, mode)[0] for mode in modes]

        given = f"[batch, {self._steps}, {self._inputs}]"
        with self._blamed(f"Calling {self._name} on windows of the shape {given}"):
            outputs = jax.eval_shape(both, arrays, x)
        for output in outputs:
            shape = getattr(output, "shape", None)
            if shape is None or len(shape) != 2 or shape[0] != _PROBE_BATCH or not shape[1]:
                sizes = ", ".join("batch" if size == _PROBE_BATCH else str(size) for size in shape or ())
                actual = f"a {type(output).__name__}" if shape is None else f"[{sizes}]"
                raise InputError(
                    f"{self._name} must map [batch, time, features] to [batch, width], and maps {given} to {actual}.\n"
                    "Return one vector a window, as harjax.pool(x) does. harjax adds the layer that scores classes."
                )
            if not jnp.issubdtype(output.dtype, jnp.floating):
                raise InputError(f"{self._name} must return floating-point numbers, not {output.dtype}.")
        return outputs[0].shape[1]

    def _blamed(self, doing: str) -> contextlib.AbstractContextManager:
        code = getattr(inspect.unwrap(self._network.__call__), "__code__", None)
        return user_code.blamed_on(code.co_filename if code else "", doing)


def _stream_key(mode: Mode, index: int, shape: tuple[int, ...]) -> Array:
    """Seeds a stream of the module's. In training it follows from the step, and in inference it is fixed."""
    if mode.keys is None:
        # As a constant, a stream that is never used leaves no trace in an export.
        with jax.ensure_compile_time_eval():
            return jax.random.split(jax.random.key(index), shape)
    return jax.random.split(jax.random.fold_in(mode.keys[0], _FIRST_STREAM + index), shape)


def blueprint_of(settings: ModelSettings, inputs: int, steps: int) -> Blueprint:
    """Returns the blueprint of a config's custom model, or says what is wrong with the module."""
    arguments = code_settings.values(settings.model, settings.model_settings)
    return _cached(user_code.code_of(settings.model), tuple(arguments.items()), inputs, steps)


@functools.lru_cache(maxsize=64)
def _cached(network: type, arguments: tuple[tuple[str, Any], ...], inputs: int, steps: int) -> Blueprint:
    return Blueprint(network, dict(arguments), inputs, steps)
