"""`harjax export`: a network as ONNX or StableHLO, for programs that do not have harjax."""

import contextlib
import dataclasses
import functools
import importlib.util
import json
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import harjax
from datasets_builders.signals.channels import STANDARD_GRAVITY
from harjax.config.recipes import is_network
from harjax.config.user_code import Named
from harjax.errors import InputError
from harjax.features import needed_channels
from harjax.features.channels import sensor_axes, shows_gravity
from harjax.hardware import machine
from harjax.models.architecture import Architecture
from harjax.storage import opening
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.files import write_bytes, write_json
from harjax.storage.own_files import refuse_to_replace
from harjax.storage.remote.paths import as_path

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
PLATFORMS = ("cpu", "cuda", "tpu")
_CHECKED_WINDOWS, _LEAST_GENERATED = 64, 8


@machine.in_float32()
def export(
    checkpoint: opening.Source,
    output: str | os.PathLike,
    *,
    overwrite: bool = False,
    model: Named | None = None,
    person: str | None = None,
) -> Path:
    """Writes features, normalisation and weights as one function from raw windows to probabilities.

    An `output` that ends in `.onnx` is ONNX, which needs the `onnx` extra. It is run and compared with the
    checkpoint before it is written. One that ends in `.stablehlo` is StableHLO, which JAX promises to load only in
    releases up to six months newer, so keep the checkpoint. Both take any number of windows.

    `checkpoint` is a workdir or a `Model`. For a network of your own, `model` is its file or its class. With a
    `person`, the export weighs their own shots most.

    Returns:
        The file that names the classes, channels, rate and window: the ONNX model itself, or the JSON
        beside the StableHLO.

    Examples:
        >>> harjax.export("runs/a", "model.onnx").name
        'model.onnx'
    """
    path = as_path(output)
    if path.suffix.lower() not in (".onnx", ".stablehlo"):
        raise InputError(
            f"--output={path} names no format that harjax exports. Name a file such as model.onnx or model.stablehlo."
        )
    as_onnx = path.suffix.lower() == ".onnx"
    if as_onnx and not all(map(importlib.util.find_spec, ("onnx", "onnxruntime"))):
        raise InputError(
            "Exporting to ONNX needs its extra. In a clone of harjax, run pip install '.[onnx]'."
        )
    description = path if as_onnx else path.with_suffix(".json")
    refuse_to_replace([path, description], overwrite)
    trained = opening.find(checkpoint, model).for_person(person)
    if not is_network(name := trained.config.model):
        raise InputError(f"Only networks can be exported, not {name}. Use it through harjax.load.")
    if as_onnx:
        write_bytes(path, _checked_onnx(trained))
    else:
        write_bytes(path, _stablehlo(trained))
        write_json(description, _description(trained) | {"platforms": PLATFORMS})
    return description


def _description(checkpoint: Checkpoint) -> dict[str, Any]:
    config, decoder = checkpoint.config, checkpoint.decoder
    return {
        "format_version": FORMAT_VERSION,
        "model": config.model,
        **checkpoint.head()["schema"],
        "channels_read": needed_channels(config.features or config.columns, checkpoint.schema),
        "decoder": decoder and {name: array.tolist() for name, array in decoder._asdict().items()},
        "versions": {"harjax": harjax.__version__, "jax": jax.__version__},
    }


def _stablehlo(checkpoint: Checkpoint) -> bytes:
    schema = checkpoint.schema
    architecture, weights = Architecture.of(checkpoint.config, schema), checkpoint.best
    signal = jax.ShapeDtypeStruct(
        (*jax.export.symbolic_shape("batch"), schema.window, len(schema.channels)), jnp.float32
    )

    def harjax_probabilities(signal: jax.Array) -> jax.Array:
        return architecture.probabilities(weights, signal)

    with _without_source_folders():
        return bytes(
            jax.export.export(jax.jit(harjax_probabilities), platforms=PLATFORMS)(signal).serialize()
        )


@contextlib.contextmanager
def _without_source_folders() -> Iterator[None]:
    """JAX records the source file of every operation. This has it keep only the file's name."""
    option = "jax_hlo_source_file_canonicalization_regex"
    before = jax.config.values[option]
    jax.config.update(option, r".*[/\\]")
    try:
        yield
    finally:
        jax.config.update(option, before)


def _checked_onnx(checkpoint: Checkpoint) -> bytes:
    from harjax.inference.onnx_export import checking, conversion

    config, signal = checkpoint.config, _windows_to_check(checkpoint)
    if config.dtype != "float32":
        log.warning(
            f"The model multiplies in {config.dtype}. The export multiplies in float32, and is compared with "
            "the same weights in float32, so its probabilities differ a little from those of harjax.load."
        )
    architecture = Architecture.of(dataclasses.replace(config, dtype="float32"), checkpoint.schema)
    probabilities = functools.partial(architecture.probabilities, checkpoint.best)
    metadata = {name: json.dumps(value) for name, value in _description(checkpoint).items()}
    content = conversion.to_onnx(probabilities, signal.shape[1:], metadata).SerializeToString()
    # An accelerator would otherwise round the operands of Flax's own layers.
    with jax.default_matmul_precision("highest"):
        checking.check(content, jax.jit(probabilities), signal)
    return content


def _windows_to_check(checkpoint: Checkpoint) -> np.ndarray:
    """Returns some of the windows that the checkpoint keeps, if it does, and then noise from faint to strong."""
    schema, random = checkpoint.schema, np.random.default_rng(0)
    kept = (checkpoint.windows("reference") + checkpoint.windows("replay")).signal
    kept = random.permutation(kept)[: _CHECKED_WINDOWS - _LEAST_GENERATED]
    sizes = np.geomspace(0.05, 5, _CHECKED_WINDOWS - len(kept))
    noise = sizes[:, None, None] * random.normal(size=(len(sizes), *kept.shape[1:]))
    if shows_gravity(schema):
        up = random.normal(size=(len(noise), 1, 3))
        noise[..., sensor_axes(schema, "acc")] += (
            STANDARD_GRAVITY * up / np.linalg.norm(up, axis=2, keepdims=True)
        )
    return np.concatenate([kept, noise], dtype=np.float32)
