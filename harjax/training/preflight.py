"""What is refused before any work starts. `train`, each trial of a sweep, and fine-tuning all ask here."""

import functools

import jax

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.config.own_settings import Function
from harjax.config.user_code import HOOK, ROLES, code_of, is_custom
from harjax.data.augmentation import check_rotation
from harjax.errors import InputError
from harjax.hardware import hosts
from harjax.hardware.devices import Placement
from harjax.models.architecture import Architecture
from harjax.models.custom.blueprint import blueprint_of
from harjax.models.estimators import is_estimator
from harjax.training import kernel_choice
from harjax.training.cross_compilation import blank_data, blank_member
from harjax.training.program import Program, class_weights
from harjax.training.step import train_steps


def check(config: Config, windows: Windows) -> None:
    """Raises whatever a resolved config would run into with these windows, on this machine."""
    config.check_for(config.model)
    # Raises if the data lacks what the features need.
    architecture = Architecture.of(config, windows.schema)
    steps = architecture.input_shape[0] if config.features or config.columns else 0
    if windows.length is not None and (
        is_estimator(config.model) or steps != architecture.feature_schema.window
    ):
        which = "" if is_estimator(config.model) else " with these features"
        raise InputError(f"--model={config.model}{which} takes no padded windows. Cut them to one length.")
    if is_custom(config.model):
        inputs = architecture.input_shape[1]
        blueprint = blueprint_of(config, inputs, steps)  # Raises if the module has the wrong shape.
        if windows.length is not None:
            blueprint.require_mask()
    if not is_estimator(config.model):
        class_weights(config.class_weights, windows.schema.classes, windows.label[windows.label >= 0])
        check_rotation(config, windows.schema)
        if any(Function.of(config, role) for role in ROLES[1:]):
            _trace_once(Program.of(config, windows.schema))
        if hook := Function.of(config, HOOK):
            code_of(hook.reference, HOOK)
        if config.kernel:
            placement = Placement.choose(1, config.batch_size, jax.local_devices()[:1])
            kernel_choice.with_kernel(Program.of(config, windows.schema), placement, config.kernel)
    elif hosts.count() > 1:
        raise InputError(
            f"--model={config.model} runs in one process. Leave out the flags for several hosts."
        )


@functools.cache
def _trace_once(program: Program) -> None:
    """Traces a step, which computes nothing, so that a user's function fails now if it is going to."""
    own, data = blank_member(program, program.batch_size), blank_data(program, program.batch_size)
    jax.eval_shape(functools.partial(train_steps, program, None), own, (data, 0, 1))
