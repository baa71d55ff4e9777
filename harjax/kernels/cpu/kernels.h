// What the handlers call. variant.cc is compiled once for each kind of vector, and fills in one `Kernels`.
// Arrays are float32, in row-major order, and belong to one member of a stack.
#pragma once

#include <cstdint>

namespace harjax {

using Size = std::int64_t;

struct LstmLayer {
  Size time, batch, features, units, directions;
  // The tape keeps every step's gates if this is 0, and otherwise only the cells, once in so many steps.
  Size stretch;
  // Whether the products' operands are rounded to bfloat16.
  bool bfloat16;
  const float* kernel;  // [directions, features + units, 4 units]
  const float* bias;    // [directions, 4 units]
  const float* inputs;  // [time, batch, features]
  const bool* real;     // [time, batch]
};

struct LstmGradients {
  float* kernel;
  float* bias;
  float* inputs;  // Null if nobody needs it.
};

struct Convolution {
  Size time, batch, features, taps, width, stride;
  Size before;  // Steps of zeros ahead of the inputs.
  bool bfloat16;
  const float* kernel;  // [taps * features, width]
  const float* inputs;  // [time, batch, features]
};

struct Kernels {
  // How many windows go through the LSTM side by side. The tape holds whole tiles.
  Size (*tile)(Size batch);
  // `outputs` is [time, batch, directions * units]. `tape` is null if no backward pass follows.
  void (*lstm_forward)(const LstmLayer&, float* outputs, float* tape);
  void (*lstm_backward)(const LstmLayer&, const float* outputs, const float* tape, const float* d_outputs,
                        const LstmGradients&);
  // `outputs` is [time / stride, batch, width], rounded up. `d_inputs` is null if nobody needs it.
  void (*convolution_forward)(const Convolution&, float* outputs);
  void (*convolution_backward)(const Convolution&, const float* d_outputs, float* d_kernel, float* d_inputs);
};

extern const Kernels portable, avx2, avx512;

}  // namespace harjax
