import jax
import jax.numpy as jnp

from harjax.hardware.hlo import count_kernels

ON_A_TPU = """HloModule step

%below (turn: s32[]) -> pred[] {
  %limit = s32[]{:T(128)} constant(7)
  ROOT %less = pred[]{:T(512)} compare(%turn, %limit), direction=LT
}

%fused (x: f32[8]) -> f32[8] {
  ROOT %inner = f32[8]{0} copy(%x)
}

%turn (state: (s32[], f32[8])) -> (s32[], f32[8]) {
  %first = f32[8]{0:T(128)S(1)} fusion(%state), kind=kLoop, calls=%fused
  %view = f32[2,4]{1,0} bitcast(%first)
  ROOT %second = (s32[], f32[8]{0:T(128)}) custom-call(%view), custom_call_target="tpu_custom_call"
}

ENTRY %main (x: f32[8]) -> f32[8] {
  %own = f32[8]{0} copy(%x)
  ROOT %loop = (s32[], f32[8]{0}) while(%own), condition=%below, body=%turn
}
"""


def test_a_loop_without_a_count_takes_it_from_its_condition():
    assert count_kernels(ON_A_TPU) == (1 + 7 * 2, 7 * 2)


def test_a_scan_counts_once_a_turn_and_the_loop_over_steps_once():
    def launches(length):
        def step(_, x):
            return jax.lax.scan(lambda state, _: (jnp.sin(state), None), x, length=length)[0]

        compiled = (
            jax.jit(lambda x, steps: jax.lax.fori_loop(0, steps, step, x)).lower(jnp.ones(9999), 3).compile()
        )
        return count_kernels(compiled.as_text())

    short, long = launches(10), launches(100)
    assert long.in_loops == 10 * short.in_loops >= 100
    assert long.kernels - long.in_loops == short.kernels - short.in_loops < 10
