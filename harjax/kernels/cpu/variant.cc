// The kernels for one kind of vector. The compiler's flags choose the kind, and VARIANT names it.
#include "convolution.h"
#include "lstm_backward.h"

namespace harjax {
namespace {

// A tile is two vectors of windows, unless one holds them all.
Size tile(Size batch) { return batch <= LANES ? LANES : 2 * LANES; }

void any_lstm_forward(const LstmLayer& layer, float* outputs, float* tape) {
  (tile(layer.batch) == LANES ? lstm_forward<1> : lstm_forward<2>)(layer, outputs, tape);
}

void any_lstm_backward(const LstmLayer& layer, const float* outputs, const float* tape, const float* d_outputs,
                       const LstmGradients& gradients) {
  (tile(layer.batch) == LANES ? lstm_backward<1> : lstm_backward<2>)(layer, outputs, tape, d_outputs, gradients);
}

}  // namespace

const Kernels VARIANT = {tile, any_lstm_forward, any_lstm_backward, convolution_forward, convolution_backward};

}  // namespace harjax
