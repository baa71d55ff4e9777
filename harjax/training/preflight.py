"""What is refused before any work starts. `train`, each trial of a sweep, and fine-tuning all ask here."""

import functools

import jax

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.config.own_settings import Function
from harjax.config.user_code import HOOK, ROLES, code_of, is_custom
from harjax.data.augmentation import check_rotation
from harjax.data.splits import Split
from harjax.errors import InputError
from harjax.hardware import hosts
from harjax.hardware.devices import Placement
from harjax.models.architecture import Architecture
from harjax.models.custom.blueprint import blueprint_of
from harjax.models.estimators import is_estimator
from harjax.storage.checkpoints import Checkpoint
from harjax.training import kernel_choice
from harjax.training.cross_compilation import blank_data, blank_member
from harjax.training.init_flag import start_of
from harjax.training.program import Program, class_weights, objective_of
from harjax.training.step import train_steps

# The first has no score to rank by. With the others, each trial would have labels of its own.
_NOT_FOR_SWEEPS = ("objective", "pseudo_labels", "pseudo_balance")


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


def checked_split(config: Config, windows: Windows, *, in_a_sweep: bool = False) -> tuple[Windows, Split]:
    """Checks a run of `train` or a sweep's trial, and returns its windows and split as its objective has them."""
    if in_a_sweep and (flag := next((name for name in _NOT_FOR_SWEEPS if getattr(config, name)), None)):
        raise InputError(
            f"A sweep takes no --{flag}. Use it with `harjax train`, whose run a sweep takes as --init."
        )
    check(config, windows)
    windows, split = objective_of(config).divide(config, windows)
    if start := start_of(config, windows.schema):
        start.transplant.check()
    return windows, split


def check_parent(parent: Checkpoint) -> None:
    """Refuses a checkpoint that cannot be continued."""
    config = parent.config
    config.require_classes()
    if is_estimator(config.model):
        if not hasattr(parent.estimator(), "partial_fit"):
            raise InputError(f"{config.model} cannot be continued. Train it again on all the data.")
    elif list(parent.progress) != list(Architecture.of(config, parent.schema).columns):
        raise InputError("A fused model cannot be continued. Pass its folder a or b as --checkpoint.")
