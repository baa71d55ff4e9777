import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

from harjax.hardware.devices import Placement
from harjax.kernels.cpu import library, sums
from harjax.training.kernel_choice import with_kernel
from harjax.training.packing import pack
from harjax.training.step import train_steps
from tests.harjax import toys
from tests.harjax.training.test_step import DATA, start


@pytest.mark.parametrize("devices", [2, 8])
def test_the_cpu_kernels_sum_and_its_gradient_are_xlas_turn_after_turn(devices):
    """With more devices than cores, some must hand their thread back while they wait."""
    library.load()
    values = np.random.default_rng(0).integers(-2, 3, (devices * 3, 5)).astype(np.float32)

    def run(psum):
        def member(own):
            def loss(own):
                first, (second, count) = psum(own, 0), psum((own * own, own.sum()), 1)
                return jnp.sum(first * own + second) + count

            return jax.lax.fori_loop(0, 50, lambda _, own: jax.grad(loss)(own) % 5, own)

        mesh, split = Mesh(np.array(jax.devices()[:devices]), ("devices",)), PartitionSpec("devices")
        return jax.jit(
            jax.shard_map(jax.vmap(member), mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
        )(values)

    ours = run(lambda tree, place: sums.psum(tree, "devices", place))
    np.testing.assert_array_equal(ours, run(lambda tree, _: jax.lax.psum(tree, "devices")))
    assert len(np.unique(ours)) > 1


@pytest.mark.parametrize(("units", "ours"), [(4, True), (200, False)])
def test_a_step_never_mixes_these_sums_with_xlas(units, ours):
    library.load()
    program, state, hyperparameters = start(toys.config(model="conv_blstm", units=units).resolved())
    placement = Placement(tuple(jax.devices()[:2]), 1, spread=False)
    own = placement.stack(
        [(*pack((state, hyperparameters)), np.zeros((1, 16), np.int32), np.zeros(1, np.float32))]
    )
    step = placement.compile(train_steps, with_kernel(program, placement, "cpp"), 0)
    text = step.lower(own, placement.replicate((DATA, np.int32(0), np.int32(1)))).as_text()
    assert ("harjax_sum" in text, "all_reduce" in text) == (ours, not ours)
