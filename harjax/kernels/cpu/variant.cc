// The kernels for one kind of vector. The compiler's flags choose the kind, and VARIANT names it.
#include "batch_norm.h"
#include "convolution.h"
#include "lstm_backward.h"
#include "threefry.h"

namespace harjax {
namespace {

// A tile is two vectors of windows, unless one holds them all.
Size tile(Size batch) { return batch <= LANES ? LANES : 2 * LANES; }

// Calls `pass(operands, width)` with the kinds that suit the stack.
template <typename Pass>
void with_kinds(const LstmStack& stack, Pass pass) {
  const auto with_width = [&](auto operands) {
    tile(stack.batch) == LANES ? pass(operands, Constant<1>{}) : pass(operands, Constant<2>{});
  };
#if defined(__AVX512F__) && HARJAX_KNOWS_BFLOAT16
  if (stack.bfloat16 && stack.dot_products) return with_width(Pairs{});
#endif
  with_width(Floats{stack.bfloat16});
}

void any_lstm_forward(const LstmStack& stack, bool taping, float* outputs, float* tape) {
  with_kinds(stack, [&](auto operands, auto width) {
    lstm_forward<decltype(operands), width.VALUE>(stack, operands, taping, outputs, tape);
  });
}

void any_lstm_backward(const LstmStack& stack, const float* tape, const float* d_outputs, float* workspace,
                       const LstmGradients& gradients) {
  with_kinds(stack, [&](auto operands, auto width) {
    lstm_backward<decltype(operands), width.VALUE>(stack, operands, tape, d_outputs, workspace, gradients);
  });
}

}  // namespace

const Kernels VARIANT = {
    tile, any_lstm_forward, any_lstm_backward, norm_measure, norm_apply, norm_reduce, norm_backward,
    convolution_forward, convolution_backward, threefry,
};

}  // namespace harjax
