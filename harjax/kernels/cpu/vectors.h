// Vector arithmetic in the compiler's own notation, which it maps to whatever the variant is compiled for.
//
// Everything here has internal linkage and uses no library template. Otherwise the linker could give one
// variant another's copy of a function, with instructions that the CPU lacks.
#pragma once

#include <cstring>
#include <new>

#include "kernels.h"

#define INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

namespace harjax {
namespace {

// The floats in a vector, and how many vectors of sums fit in the registers beside their factors.
#if defined(__AVX512F__)
constexpr int LANES = 16, ACCUMULATORS = 24;
#elif defined(__AVX2__)
constexpr int LANES = 8, ACCUMULATORS = 12;
#elif defined(__aarch64__)
constexpr int LANES = 4, ACCUMULATORS = 24;
#else
constexpr int LANES = 4, ACCUMULATORS = 12;
#endif

using Vector = float __attribute__((vector_size(4 * LANES)));
using Bits = Word __attribute__((vector_size(4 * LANES)));
using Quad = float __attribute__((vector_size(16)));

constexpr Size least(Size a, Size b) { return a < b ? a : b; }
constexpr Size most(Size a, Size b) { return a > b ? a : b; }
constexpr Size blocks_of(Size count, Size size) { return (count + size - 1) / size; }
constexpr Size rounded_up(Size count, Size size) { return blocks_of(count, size) * size; }

template <typename Type = Vector>
INLINE Type load(const float* from) {
  Type values;
  std::memcpy(&values, from, sizeof values);
  return values;
}

template <typename Type>
INLINE void store(float* to, Type values) {
  std::memcpy(to, &values, sizeof values);
}

INLINE void clear(float* values, Size count) { std::memset(values, 0, count * sizeof(float)); }

// Most runs are a few vectors long, for which a call to memcpy would cost more than the copying.
INLINE void copy(float* to, const float* from, Size count) {
  if (count < 4) {
    for (int n = 0; n < 3 && n < count; ++n) to[n] = from[n];
  } else if (count < LANES) {
    for (Size at = 0; at < count; at += 4) store(to + least(at, count - 4), load<Quad>(from + least(at, count - 4)));
  } else {
    for (Size at = 0; at < count; at += LANES) store(to + least(at, count - LANES), load(from + least(at, count - LANES)));
  }
}

inline void copy_rows(float* to, Size to_stride, const float* from, Size from_stride, Size rows, Size width) {
  for (Size row = 0; row < rows; ++row) copy(to + row * to_stride, from + row * from_stride, width);
}

INLINE void add(float* to, const float* from, Size count) {
  Size at = 0;
  for (; at + LANES <= count; at += LANES) store(to + at, load(to + at) + load(from + at));
  for (; at < count; ++at) to[at] += from[at];
}

// Floats that start as zeros, on a cache line's boundary.
class Scratch {
 public:
  explicit Scratch(Size count) : data_(static_cast<float*>(operator new(count * sizeof(float), LINE))) {
    clear(data_, count);
  }
  Scratch(const Scratch&) = delete;
  ~Scratch() { operator delete(data_, LINE); }
  operator float*() const { return data_; }

 private:
  static constexpr std::align_val_t LINE{64};
  float* data_;
};

// Hands out parts of a `Scratch`. Without one, it only counts what they would take.
class Arena {
 public:
  explicit Arena(float* memory = nullptr) : memory_(memory) {}
  float* take(Size count) {
    const Size start = used_;
    used_ += rounded_up(count, 16);
    return memory_ ? memory_ + start : nullptr;
  }
  Size used() const { return used_; }

 private:
  float* memory_;
  Size used_ = 0;
};

// A minimax fit of tanh(x) / x by two polynomials in x², good to 4e-7. Past the limit, tanh is 1 to 3e-7.
INLINE Vector tanh(Vector x) {
  const Vector limit = Vector{} + 7.9f;
  x = x > limit ? limit : x;
  x = x < -limit ? -limit : x;
  Vector s = x * x;
  Vector above = (((1.54896389e-08f * s + 2.2066945e-05f) * s + 0.00358164341f) * s + 0.134528588f) * s + 1.0f;
  Vector below = (((8.62372061e-07f * s + 0.000342798447f) * s + 0.0262023391f) * s + 0.467861886f) * s + 1.0f;
  return x * above / below;
}

}  // namespace
}  // namespace harjax
