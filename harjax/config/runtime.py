"""Settings for the machine at hand. They are no part of a run's identity and may change on a resume."""

import dataclasses
from typing import Literal

from datasets_builders.errors import InputError
from datasets_builders.options import setting
from harjax.config.recipes import is_network
from harjax.config.user_code import is_custom


@dataclasses.dataclass(frozen=True, kw_only=True)
class RuntimeSettings:
    """Kernels, devices, memory, trackers and hosts. They change results only by rounding."""

    kernel: Literal["scan", "cpp", "triton", "cudnn", "pallas"] | None = setting(
        None, "What runs the recurrence; else the fastest that is right."
    )
    precision: Literal["highest", "high"] | None = setting(
        None, "Of float32 products on an accelerator: float32's own, unless `high` allows TF32 or its like."
    )
    rematerialize: bool = setting(False, "Compute an LSTM's gates twice, to fit long windows in less memory.")
    deterministic: bool = setting(
        False, "On a GPU, have XLA give the same bytes on every run, at some cost in speed."
    )
    devices: int | None = setting(None, "Devices to use; else every accelerator, or every core.", at_least=1)
    memory_gb: float | None = setting(None, "Memory a device may use; else what it has.", above=0)
    save_every_s: float | None = setting(
        None, "Seconds between checkpoints; else as often as costs 2% of the time.", at_least=0
    )
    profile: bool = setting(False, "Write a trace of three steps, for TensorBoard or Perfetto.")
    track: tuple[Literal["wandb", "mlflow"], ...] = setting(
        (), "Send settings, curves, scores and the report to wandb, mlflow or both."
    )
    after_epoch: str | None = setting(None, "A .py file with a function to call after each epoch.")
    multihost: bool = setting(False, "Share one run or sweep among hosts, found under Slurm or on a TPU pod.")
    coordinator: str | None = setting(None, "host:port of process 0, to join hosts by hand.")
    num_processes: int | None = setting(None, "Processes in a run across hosts.", at_least=1)
    process_id: int | None = setting(None, "This process's number, from 0.", at_least=0)

    def check_for(self, model: str) -> None:
        """Refuses the switches that would do nothing for a model."""
        if self.rematerialize and "lstm" not in model and not is_custom(model):
            raise InputError(f"--rematerialize is for LSTMs, not {model}. Lower --batch_size to save memory.")
        if self.after_epoch and not is_custom(self.after_epoch):
            raise InputError(f"--after_epoch takes a .py file or a function, not {self.after_epoch!r}.")
        for name in ("after_epoch", "profile"):
            if getattr(self, name) and not is_network(model):
                raise InputError(f"{model} has no epochs or steps, and so no use for --{name}. Leave it out.")
