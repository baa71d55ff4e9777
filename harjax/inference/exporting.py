"""`harjax export`: a network as StableHLO, for programs that do not have harjax."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp

import harjax
from harjax.buckets.paths import as_path
from harjax.errors import InputError
from harjax.features import needed_channels
from harjax.models.architecture import Architecture
from harjax.models.estimators import is_estimator
from harjax.storage import checkpoints
from harjax.storage.files import refuse_to_replace, write_bytes, write_json

FORMAT_VERSION = 1
PLATFORMS = ("cpu", "cuda", "tpu")


def export(checkpoint: str | os.PathLike, output: str | os.PathLike, *, overwrite: bool = False) -> Path:
    """Writes features, normalisation and weights as one function from raw windows to probabilities.

    `jax.export.deserialize(bytearray(content)).call(signal)` runs it, for any number of windows.
    JAX promises that only of releases up to six months newer, so keep the checkpoint.

    Returns:
        The path of the JSON beside it, which names the classes, channels, rate and window.
    """
    path = as_path(output)
    if path.suffix == ".json" or path.is_dir():
        raise InputError(
            f"--output={path} should name a file such as model.stablehlo. The JSON goes beside it."
        )
    description = path.with_suffix(".json")
    refuse_to_replace([path, description], overwrite)
    found = checkpoints.find(as_path(checkpoint))
    config, schema = found.config, found.schema
    if is_estimator(config.model):
        raise InputError(f"Only networks can be exported, not {config.model}. Use it through harjax.load.")
    architecture, weights = Architecture.of(config, schema), found.best
    signal = jax.ShapeDtypeStruct(
        (*jax.export.symbolic_shape("batch"), schema.window, len(schema.channels)), jnp.float32
    )
    exported = jax.export.export(
        jax.jit(lambda x: architecture.probabilities(weights, x)), platforms=PLATFORMS
    )(signal)
    write_bytes(path, bytes(exported.serialize()))
    write_json(
        description,
        {
            "format_version": FORMAT_VERSION,
            "model": config.model,
            **found.head()["schema"],
            "channels_read": needed_channels(config.features or config.columns, schema),
            "platforms": PLATFORMS,
            "versions": {"harjax": harjax.__version__, "jax": jax.__version__},
        },
    )
    return description
