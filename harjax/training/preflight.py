"""Refuses settings that cannot work, before any work starts, for `train`, fine-tuning and each trial of a sweep."""

import functools

import jax

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.config.code_settings import Function
from harjax.config.recipes import is_network
from harjax.config.user_code import HOOK, ROLES, code_of, is_custom
from harjax.data.augmentation import check_rotation
from harjax.errors import InputError
from harjax.hardware import hosts
from harjax.hardware.devices import Placement
from harjax.models.architecture import Architecture
from harjax.models.custom.blueprint import blueprint_of
from harjax.training import kernel_choice
from harjax.training.cross_compilation import blank_arguments
from harjax.training.program import Program, class_weights
from harjax.training.step import train_steps


def check(config: Config, windows: Windows) -> None:
    """Raises the errors that a resolved config would meet later, with these windows and on this machine."""
    model, schema, is_padded = config.model, windows.schema, windows.length is not None
    config.check_for(model)
    architecture = Architecture.of(config, schema)
    # This raises if the data lacks what the features need.
    steps, inputs = architecture.input_shape if config.features or config.columns else (0, 0)
    if is_padded and (not is_network(model) or steps != architecture.feature_schema.window):
        which = " with these features" if is_network(model) else ""
        raise InputError(f"--model={model}{which} takes no padded windows. Cut them to one length.")
    if not is_network(model):
        if hosts.count() > 1:
            raise InputError(f"--model={model} runs in one process. Leave out the flags for several hosts.")
        return
    if is_custom(model):
        # This raises if the module's output has the wrong shape.
        blueprint = blueprint_of(config, inputs, steps)
        if is_padded:
            blueprint.require_mask()
    class_weights(config.class_weights, schema.classes, windows.label[windows.label >= 0])
    check_rotation(config, schema)
    if any(Function.of(config, role) for role in ROLES[1:]):
        _trace_step(Program.of(config, schema))
    if hook := Function.of(config, HOOK):
        code_of(hook.reference, HOOK)
    if config.kernel:
        placement = Placement.choose(1, config.batch_size, jax.local_devices()[:1])
        kernel_choice.with_kernel(Program.of(config, schema), placement, config.kernel)


@functools.cache
def _trace_step(program: Program) -> None:
    """Computes nothing, but makes a user's function fail now if it is going to."""
    arguments = blank_arguments(program, program.batch_size, program.batch_size, "cpu")
    jax.eval_shape(functools.partial(train_steps, program, None), *arguments)
