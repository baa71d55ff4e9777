// What the handlers call. variant.cc is compiled once for each kind of vector, and fills in one `Kernels`.
// Arrays are float32, in row-major order, and belong to one member of a stack.
#pragma once

#include <cstdint>

// Whether the compiler has heard of AVX-512's bfloat16.
#if defined(__x86_64__) && (defined(__clang__) ? __clang_major__ >= 12 : __GNUC__ >= 10)
#define HARJAX_KNOWS_BFLOAT16 1
#else
#define HARJAX_KNOWS_BFLOAT16 0
#endif

namespace harjax {

using Size = std::int64_t;
using Word = std::uint32_t;

enum class Pooling : Size { NONE, SUM, LAST };

// LSTM layers, each on the outputs of the one below.
struct LstmStack {
  Size time, batch, features, directions;
  // The arrays have room for `width` units. This member uses the first `units` of each gate and direction.
  Size width, units, layers;
  // The tape keeps every step's gates if this is 0, and otherwise only the cells, once in so many steps.
  Size stretch;
  Pooling pooling;
  // Whether the products' operands are rounded to bfloat16, and whether the processor multiplies those itself.
  bool bfloat16, dot_products;
  // 1, or a multiple of the directions.
  Size threads;
  const float* first;   // [directions, features + width, 4 width]
  const float* upper;   // [layers - 1, directions, directions * width + width, 4 width]
  const float* biases;  // [layers, directions, 4 width]
  const float* kept;    // [layers - 1, batch, directions * width]: what dropout multiplies by, or null
  const float* inputs;  // [time, batch, features]
  const bool* real;     // [time, batch]
};

// Each must be zero to begin with. `inputs` is null if nobody needs it.
struct LstmGradients {
  float *first, *upper, *biases, *inputs;
};

// A bias, batch norm and dropout. If it `recurs`, the IndRNN's recurrence precedes the norm. If not, a ReLU follows it.
struct NormedLayer {
  // Of `width` units, this member uses the first `units`.
  Size time, batch, width, units;
  bool recurs;
  const float* weights;  // [5, width]: the recurrent weights, the norm's scale and bias, its running mean and variance
  const bool* real;      // [time, batch]
  const float* counts;   // [batch]: 1 for a window and 0 for an empty place, or null to use the running statistics
  const float* kept;     // [batch, width]: what dropout multiplies by
};

struct Convolution {
  Size time, batch, features, taps, width, stride;
  Size before;  // Steps of zeros ahead of the inputs.
  const float* kernel;  // [taps * features, width]
  const float* inputs;  // [time, batch, features]
};

struct Kernels {
  // How many windows go through the LSTM side by side. The tape holds whole tiles.
  Size (*tile)(Size batch);
  // `outputs` is [time, batch, directions * width], or without time if pooled. Unless it is `taping` for a backward
  // pass, the tape is only a place to work, for one tile. lstm.py has the sizes of the tape and the workspace.
  void (*lstm_forward)(const LstmStack&, bool taping, float* outputs, float* tape);
  void (*lstm_backward)(const LstmStack&, const float* tape, const float* d_outputs, float* workspace,
                        const LstmGradients&);
  // Each pass has two halves, between which the devices add up their `sums` or `d_norm`, as batch_norm.h has them.
  void (*norm_measure)(const NormedLayer&, const float* bias, const float* inputs, float* hidden, float* sums);
  void (*norm_apply)(const NormedLayer&, const float* hidden, const float* sums, Size full_batch, float* outputs,
                           float* statistics);
  void (*norm_reduce)(const NormedLayer&, const float* hidden, const float* sums, const float* d_outputs,
                        float* d_norm);
  void (*norm_backward)(const NormedLayer&, const float* hidden, const float* sums, const float* d_outputs,
                          const float* d_norm, float* d_inputs, float* d_weights);
  // `outputs` is [time / stride, batch, width], rounded up. `d_inputs` is null if nobody needs it.
  void (*convolution_forward)(const Convolution&, float* outputs);
  void (*convolution_backward)(const Convolution&, const float* d_outputs, float* d_kernel, float* d_inputs);
  // `pairs` is [count, 2].
  void (*threefry)(const Word* key, const Word* counters, Size count, Word* pairs);
};

extern const Kernels portable, avx2, avx512;

}  // namespace harjax
