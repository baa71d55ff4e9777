// A strided convolution over time, and with one tap a linear map. Features lie along the vectors.
//
// A *row* is one window at one step. The products read each row where it lies, so no patch is ever laid out.
#pragma once

#include "products.h"
#include "transposing.h"

namespace harjax {
namespace {

// A block of sums has so many rows of two or three vectors. A chunk of rows stays in the cache for all its panels.
constexpr int BLOCK = block_rows(3), CHUNK = 96;

// Calls `visit(column, vectors)` for panels of three vectors, and of two where three would leave one over.
template <typename Visit>
INLINE void for_panels(Size width, Visit visit) {
  for (Size column = 0; column < width;) {
    const Size left = blocks_of(width - column, LANES);
    const bool narrow = left <= 2 || left == 4;
    narrow ? visit(column, Constant<2>{}) : visit(column, Constant<3>{});
    column += (narrow ? 2 : 3) * LANES;
  }
}

// A matrix whose panels each lie in one piece, filled out with zeros.
class Panels {
 public:
  Panels(Size depth, Size width) : width(width), depth_(depth), values_(depth * rounded_up(most(width, 2 * LANES), LANES)) {}

  float* at(Size column) const { return values_ + column * depth_; }

  // Calls `visit(panel, its stride, its first column, how many columns it has)` for each.
  template <typename Visit>
  void each(Visit visit) const {
    for_panels(width, [&](Size column, auto vectors) {
      visit(at(column), vectors.VALUE * LANES, column, least(vectors.VALUE * LANES, width - column));
    });
  }

  const Size width;

 private:
  const Size depth_;
  const Scratch values_;
};

// [time, batch, width], with zeros before and after it.
struct Sequence {
  const float* values;
  const Size time, batch, width;
  const Scratch zeros{batch * width};

  const float* step(Size at) const { return at >= 0 && at < time ? values + at * batch * width : zeros; }
};

// Output step `s` reads `taps` steps, from `start + s * stride` on.
struct Reach {
  Size start, stride, taps;
};

// Goes through the cells of a table row by row, without dividing at each. Past the last cell, it stays there.
struct Cursor {
  const Size columns;
  Size cells_left, row, column;

  Cursor(Size first, Size rows, Size columns)
      : columns(columns), cells_left(rows * columns - first), row(first / columns), column(first % columns) {}
  void advance() {
    if (--cells_left > 0 && ++column == columns) column = 0, ++row;
  }
};

// Writes so many steps of a convolution, each `spacing` steps after the one before.
void convolve(float* outputs, Size steps, Size spacing, const Sequence& inputs, Reach reach, const Panels& kernel) {
  const Size rows = steps * inputs.batch;
  for (Size first = 0; first < rows; first += CHUNK) {
    const Size count = least(CHUNK, rows - first);
    Size start[CHUNK], offset[CHUNK];
    float* to[CHUNK];
    Cursor cursor(first, steps, inputs.batch);
    for (Size n = 0; n < rounded_up(count, BLOCK); ++n, cursor.advance()) {
      start[n] = reach.start + cursor.row * reach.stride;
      offset[n] = cursor.column * inputs.width;
      to[n] = outputs + (cursor.row * spacing * inputs.batch + cursor.column) * kernel.width;
    }
    for_panels(kernel.width, [&](Size column, auto vectors) __attribute__((always_inline)) {
      constexpr int SIZE = vectors.VALUE * LANES;
      for (Size block = 0; block < count; block += BLOCK) {
        Vector sums[BLOCK][vectors.VALUE] = {};
        for (Size tap = 0; tap < reach.taps; ++tap) {
          const float* from[BLOCK];
          UNROLLED for (int r = 0; r < BLOCK; ++r) from[r] = inputs.step(start[block + r] + tap) + offset[block + r];
          multiply_add(sums, [&](int r, Size k) { return from[r] + k; }, kernel.at(column) + tap * inputs.width * SIZE, inputs.width);
        }
        if (column + SIZE <= kernel.width) {
          UNROLLED for (int r = 0; r < BLOCK; ++r) store_row(to[block + r] + column, sums[r]);
        } else {
          alignas(64) float whole[BLOCK * SIZE];
          store_block(whole, sums);
          for (int r = 0; r < BLOCK; ++r) copy(to[block + r] + column, whole + r * SIZE, kernel.width - column);
        }
      }
    });
  }
}

void convolution_forward(const Convolution& layer, float* outputs) {
  const Size depth = layer.taps * layer.features;
  const Panels kernel(depth, layer.width);
  kernel.each([&](float* panel, Size stride, Size column, Size columns) {
    copy_rows(panel, stride, layer.kernel + column, layer.width, depth, columns);
  });
  const Sequence inputs{layer.inputs, layer.time, layer.batch, layer.features};
  convolve(outputs, blocks_of(layer.time, layer.stride), 1, inputs, {-layer.before, layer.stride, layer.taps}, kernel);
}

// The steps of one phase of the stride are read by the same taps. So each phase's gradient is a convolution of the
// outputs' gradient with those taps, transposed and from the last to the first.
void gradient_of_inputs(const Convolution& layer, const float* d_outputs, float* d_inputs) {
  const Sequence source{d_outputs, blocks_of(layer.time, layer.stride), layer.batch, layer.width};
  for (Size phase = 0; phase < least(layer.stride, layer.time); ++phase) {
    const Size first_tap = (phase + layer.before) % layer.stride;
    const Size taps = blocks_of(layer.taps - first_tap, layer.stride), last_tap = first_tap + (taps - 1) * layer.stride;
    const Panels kernel(taps * layer.width, layer.features);
    kernel.each([&](float* panel, Size stride, Size column, Size columns) {
      for (Size n = 0; n < taps; ++n) {
        const float* from = layer.kernel + ((last_tap - n * layer.stride) * layer.features + column) * layer.width;
        transpose(panel + n * layer.width * stride, stride, from, layer.width, columns, layer.width);
      }
    });
    const Reach reach{(phase + layer.before - last_tap) / layer.stride, 1, taps};
    const Size steps = blocks_of(layer.time - phase, layer.stride);
    convolve(d_inputs + phase * layer.batch * layer.features, steps, layer.stride, source, reach, kernel);
  }
}

// Here the sum runs over the rows, a chunk at a time, and a block is of the kernel's terms: a tap and a feature each.
void gradient_of_kernel(const Convolution& layer, const float* d_outputs, float* d_kernel) {
  const Sequence inputs{layer.inputs, layer.time, layer.batch, layer.features};
  const Size terms = layer.taps * layer.features, rows = blocks_of(layer.time, layer.stride) * layer.batch;
  const Panels totals(rounded_up(terms, BLOCK), layer.width);
  const Scratch panel(CHUNK * 3 * LANES);
  for (Size first = 0; first < rows; first += CHUNK) {
    const Size count = least(CHUNK, rows - first), first_step = first / layer.batch, first_window = first % layer.batch;
    for_panels(layer.width, [&](Size column, auto vectors) __attribute__((always_inline)) {
      constexpr int SIZE = vectors.VALUE * LANES;
      copy_rows(panel, SIZE, d_outputs + first * layer.width + column, layer.width, count, least(SIZE, layer.width - column));
      Cursor cursor(0, layer.taps, layer.features);
      for (Size block = 0; block < terms; block += BLOCK) {
        Size tap[BLOCK], feature[BLOCK];
        for (int r = 0; r < BLOCK; ++r, cursor.advance()) tap[r] = cursor.row, feature[r] = cursor.column;
        Vector sums[BLOCK][vectors.VALUE] = {};
        for (Size done = 0, step = first_step, window = first_window; done < count; ++step, window = 0) {
          const Size windows = least(layer.batch - window, count - done), start = step * layer.stride - layer.before;
          const float* from[BLOCK];
          UNROLLED for (int r = 0; r < BLOCK; ++r) from[r] = inputs.step(start + tap[r]) + window * inputs.width + feature[r];
          // The rows lie too far apart for the processor to foresee that later blocks read their next features.
          Lookahead ahead(from[0] + 4 * BLOCK, windows * inputs.width, windows);
          multiply_add(sums, [&](int r, Size k) { return from[r] + k * inputs.width; }, panel + done * SIZE, windows, ahead);
          done += windows;
        }
        store_block<true>(totals.at(column) + block * SIZE, sums);
      }
    });
  }
  totals.each([&](float* panel, Size stride, Size column, Size columns) {
    copy_rows(d_kernel + column, layer.width, panel, stride, terms, columns);
  });
}

void convolution_backward(const Convolution& layer, const float* d_outputs, float* d_kernel, float* d_inputs) {
  gradient_of_kernel(layer, d_outputs, d_kernel);
  if (d_inputs) gradient_of_inputs(layer, d_outputs, d_inputs);
}

}  // namespace
}  // namespace harjax
