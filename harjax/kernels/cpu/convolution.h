// A strided convolution over time. The patches of a few rows at a time are laid out in the cache and
// multiplied there, where XLA would write all of them to memory, and then their gradients too.
#pragma once

#include "products.h"
#include "transposing.h"

namespace harjax {
namespace {

constexpr int BLOCK = block_rows(2), CHUNK = 48;

// to[r, n] = or += the sum over k of left[r, k] right[k, n]. `rows` is whole blocks, and `width` whole panels.
template <bool Add>
void multiply(float* to, const float* left, Size row_stride, Size depth_stride, const float* right, Size rows,
              Size depth, Size width) {
  for (Size column = 0; column < width; column += PANEL) {
    for (Size row = 0; row < rows; row += BLOCK) {
      Vector sums[BLOCK][2] = {};
      multiply_add(sums, left + row * row_stride, row_stride, depth_stride, right + column, width, depth);
      store_block<Add>(to + row * width + column, sums, width);
    }
  }
}

// A row is one window at one step of the output.
class Patches {
 public:
  explicit Patches(const Convolution& layer)
      : rows(blocks_of(layer.time, layer.stride) * layer.batch),
        depth(layer.taps * layer.features),
        stride(rounded_up(rounded_up(depth, BLOCK), PANEL) + LANES),
        values(CHUNK * stride),
        layer_(layer) {}

  // Calls `visit(row, place in the patch, offset in the inputs)` for each tap of a chunk. Past an end the offset is -1.
  template <typename Visit>
  void each_tap(Size first, Visit visit) const {
    for (Size row = 0; row < least(CHUNK, rows - first); ++row) {
      const Size start = (first + row) / layer_.batch * layer_.stride - layer_.before, window = (first + row) % layer_.batch;
      for (Size tap = 0; tap < layer_.taps; ++tap) {
        const bool inside = start + tap >= 0 && start + tap < layer_.time;
        visit(row, tap * layer_.features, inside ? ((start + tap) * layer_.batch + window) * layer_.features : -1);
      }
    }
  }

  void gather(Size first) {
    each_tap(first, [&](Size row, Size place, Size offset) {
      float* to = values + row * stride + place;
      offset < 0 ? clear(to, layer_.features) : copy(to, layer_.inputs + offset, layer_.features);
    });
    if (layer_.bfloat16) round_to_bfloat16(values, CHUNK * stride);
  }

  const Size rows, depth, stride;
  Scratch values;  // [CHUNK, stride]

 private:
  const Convolution& layer_;
};

void convolution_forward(const Convolution& layer, float* outputs) {
  Patches patches(layer);
  const Size width = rounded_up(layer.width, PANEL);
  Scratch kernel(patches.depth * width), sums(CHUNK * width);
  copy_rows(kernel, width, layer.kernel, layer.width, patches.depth, layer.width);
  if (layer.bfloat16) round_to_bfloat16(kernel, patches.depth * width);
  for (Size first = 0; first < patches.rows; first += CHUNK) {
    patches.gather(first);
    multiply<false>(sums, patches.values, patches.stride, 1, kernel, CHUNK, patches.depth, width);
    copy_rows(outputs + first * layer.width, layer.width, sums, width, least(CHUNK, patches.rows - first), layer.width);
  }
}

void convolution_backward(const Convolution& layer, const float* d_outputs, float* d_kernel, float* d_inputs) {
  Patches patches(layer);
  const Size width = rounded_up(layer.width, PANEL), depth = rounded_up(patches.depth, PANEL);
  const Size kernel_rows = rounded_up(patches.depth, BLOCK);
  Scratch total(kernel_rows * width), d_sums(CHUNK * width), transposed(layer.width * depth), d_patches(CHUNK * depth);
  transpose(transposed, depth, layer.kernel, layer.width, patches.depth, layer.width);
  if (layer.bfloat16) round_to_bfloat16(transposed, layer.width * depth);
  if (d_inputs) clear(d_inputs, layer.time * layer.batch * layer.features);
  for (Size first = 0; first < patches.rows; first += CHUNK) {
    const Size count = least(CHUNK, patches.rows - first);
    patches.gather(first);
    copy_rows(d_sums, width, d_outputs + first * layer.width, layer.width, count, layer.width);
    if (layer.bfloat16) round_to_bfloat16(d_sums, CHUNK * width);
    multiply<true>(total, patches.values, 1, patches.stride, d_sums, kernel_rows, count, width);
    if (!d_inputs) continue;
    multiply<false>(d_patches, d_sums, width, 1, transposed, CHUNK, layer.width, depth);
    patches.each_tap(first, [&](Size row, Size place, Size offset) {
      if (offset >= 0) add(d_inputs + offset, d_patches + row * depth + place, layer.features);
    });
  }
  copy_rows(d_kernel, layer.width, total, width, patches.depth, layer.width);
}

}  // namespace
}  // namespace harjax
