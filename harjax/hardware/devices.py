"""Places a stack of members on devices. No other module knows how work is divided among them."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from harjax.hardware import compiler, hosts, machine

_AXIS = "devices"
# With less than this, a core spends longer waiting for the others than working.
_LEAST_WINDOWS_A_CORE = 8
_LEAST_WINDOWS_TO_PREDICT = 64
_LEAST_OCCUPANCY = 0.8


@dataclasses.dataclass(frozen=True)
class Placement:
    """One of two ways to use the devices.

    Spread: each device takes its own members under `jax.pmap`, and they never talk.
    Otherwise: every device holds all members and takes a share of each batch under `shard_map`.
    Either way the members on a device are `vmap`ped. `helpers` are CPU devices that get no work of their own, and
    whose cores the others' kernels use.
    """

    devices: tuple[jax.Device, ...]
    members_a_device: int
    spread: bool
    helpers: tuple[jax.Device, ...] = ()

    @classmethod
    def choose(
        cls, members: int, batch_size: int, devices: Sequence[jax.Device], least_a_chip: int = 1
    ) -> Self:
        """Spreads the members if that keeps the devices busy, and splits the batch if not.

        An accelerator gets no fewer than `least_a_chip` windows of a batch.
        """
        if hosts.are_several(devices):
            return cls(tuple(devices), members, spread=False)
        a_device = -(-members // len(devices))
        least = _LEAST_WINDOWS_A_CORE if devices[0].platform == "cpu" else least_a_chip
        sharing = max(1, min(len(devices), batch_size // least))
        occupancy = members / (a_device * len(devices))
        if min(members, len(devices)) > 1 and (
            a_device == 1 or occupancy >= _LEAST_OCCUPANCY or sharing == 1
        ):
            return cls(tuple(devices[: -(-members // a_device)]), a_device, spread=True)
        whole_teams = len(devices) // sharing * sharing if devices[0].platform == "cpu" else 0
        return cls(
            tuple(devices[:sharing]), members, spread=False, helpers=tuple(devices[sharing:whole_teams])
        )

    @property
    def cores_a_device(self) -> int:
        """The threads for a device's kernel. They spin while they wait, so there are never more than cores."""
        return max(1, min(len(self.devices) + len(self.helpers), machine.cores()) // len(self.devices))

    def padded_batch(self, batch_size: int) -> int:
        """Rounds a batch up to a size that the devices can share."""
        return batch_size if self.spread else -(-batch_size // len(self.devices)) * len(self.devices)

    @property
    def _leading(self) -> tuple[int, ...]:
        return (len(self.devices), self.members_a_device) if self.spread else (self.members_a_device,)

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_AXIS,))

    def _put(self, value: np.ndarray, *axes: str) -> jax.Array:
        sharding = NamedSharding(self._mesh, PartitionSpec(*axes))
        return jax.make_array_from_callback(value.shape, sharding, value.__getitem__)

    def replicate(self, tree: Any) -> Any:
        """Puts a copy of each array on every device."""
        return jax.tree.map(lambda value: self._put(np.asarray(value)), tree)

    def stack(self, members: Sequence[Any]) -> Any:
        """Stacks one pytree a member onto the devices. Spare places repeat the last member."""
        filled = [*members, *[members[-1]] * (int(np.prod(self._leading)) - len(members))]

        def place(*leaves: np.ndarray) -> jax.Array:
            stacked = np.stack(leaves).reshape(self._leading + np.shape(leaves[0]))
            return self._put(stacked, _AXIS) if self.spread else self._put(stacked)

        return jax.tree.map(place, *filled)

    def unstack(self, tree: Any, count: int) -> list[Any]:
        """Brings the first `count` members back to the host."""
        depth = len(self._leading)
        flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[depth:]), jax.device_get(tree))
        return [jax.tree.map(lambda leaf, index=index: np.array(leaf[index]), flat) for index in range(count)]

    @functools.lru_cache(maxsize=32)  # noqa: B019 (placements are small, and equal ones must share compilations)
    def compile(
        self, function: Callable[..., Any], static: Any, parameter_count: int, deterministic: bool = False
    ) -> Any:
        """Maps `function(static, axis, stacked, shared)` over members, as a function of the last two.

        `stacked` is from `stack` and `shared` from `replicate`. `axis` names the devices that share a batch,
        or is None; the function takes its share of the batch and returns the same on all of them.
        """
        axis = None if self.spread or len(self.devices) == 1 else _AXIS
        of_member = functools.partial(function, static, axis)

        def on_device(stacked: Any, shared: Any) -> Any:
            if self.members_a_device > 1:
                return jax.vmap(of_member, in_axes=(0, None))(stacked, shared)
            # On a CPU, XLA is slower at a batch of one matrix product than at the plain product.
            return jax.tree.map(
                lambda leaf: leaf[None], of_member(jax.tree.map(lambda leaf: leaf[0], stacked), shared)
            )

        if self.spread:
            mapped = jax.pmap(on_device, _AXIS, in_axes=(0, None), devices=self.devices)
        else:
            whole = PartitionSpec()
            mapped = jax.shard_map(
                on_device, mesh=self._mesh, in_specs=whole, out_specs=whole, check_vma=False
            )
        return jax.jit(
            mapped, compiler_options=compiler.options(self.devices, parameter_count, deterministic)
        )


def over_batch(function: Callable[..., Any], batch_size: int) -> Callable[..., Any]:
    """Compiles `function(weights, signal, length)`, with as many of this host's devices as can share the batch."""
    available = jax.local_devices()
    most = max(1, min(len(available), batch_size // _LEAST_WINDOWS_TO_PREDICT))
    count = next(count for count in range(most, 0, -1) if batch_size % count == 0)
    if count > 1:
        mesh, split = Mesh(np.array(available[:count]), (_AXIS,)), PartitionSpec(_AXIS)
        function = jax.shard_map(
            function, mesh=mesh, in_specs=(PartitionSpec(), split, split), out_specs=split, check_vma=False
        )
    return compiler.jit(function)


def own_share(batch: jax.Array, axis: str | None) -> jax.Array:
    """Returns this device's part of a batch."""
    return batch if axis is None else batch.reshape(jax.lax.axis_size(axis), -1)[jax.lax.axis_index(axis)]
