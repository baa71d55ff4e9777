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
using Bits = std::uint32_t __attribute__((vector_size(4 * LANES)));
using Quad = float __attribute__((vector_size(16)));

constexpr Size least(Size a, Size b) { return a < b ? a : b; }
constexpr Size blocks_of(Size count, Size size) { return (count + size - 1) / size; }
constexpr Size rounded_up(Size count, Size size) { return blocks_of(count, size) * size; }

// Where features lie along the vectors, they are taken two vectors at a time.
constexpr int PANEL = 2 * LANES;

// The rows of a block of sums that is `vectors` wide.
constexpr int block_rows(int vectors) { return least(12, ACCUMULATORS / vectors); }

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

// Rounds whole vectors to the nearest bfloat16, ties to even. NaN stays NaN.
inline void round_to_bfloat16(float* values, Size count) {
  for (Size at = 0; at < count; at += LANES) {
    Vector exact = load(values + at);
    Bits bits = (Bits)exact;
    Vector rounded = (Vector)((bits + 0x7fffu + ((bits >> 16) & 1u)) & 0xffff0000u);
    store(values + at, exact == exact ? rounded : exact);
  }
}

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

// Fetches what the next step will touch, a little at every turn of a product, which hides the wait for it.
class Lookahead {
 public:
  void add(const float* start, Size count) {
    if (start) regions_[regions_left_++] = {start, count};
  }

  INLINE void tick() {
    if (now_.count <= 0) {
      if (!regions_left_) return;
      now_ = regions_[--regions_left_];
    }
    __builtin_prefetch(now_.start, 0, 2);
    if (now_.count > LINE) __builtin_prefetch(now_.start + LINE, 0, 2);
    now_ = {now_.start + least(now_.count, 2 * LINE), now_.count - 2 * LINE};
  }

 private:
  static constexpr Size LINE = 16;
  struct Region {
    const float* start;
    Size count;
  };
  Region now_{}, regions_[5]{};
  int regions_left_ = 0;
};

struct NoLookahead {
  void tick() {}
};

// The heart of every product: sums[r] += scalars[r, k] * vectors[k], for each k below `depth`.
template <int Rows, int Width, typename Ahead = NoLookahead>
INLINE void multiply_add(Vector (&sums)[Rows][Width], const float* scalars, Size row_stride, Size depth_stride,
                         const float* vectors, Size vector_stride, Size depth, Ahead&& ahead = {}) {
  for (Size k = 0; k < depth; ++k, scalars += depth_stride, vectors += vector_stride) {
    ahead.tick();
    Vector factors[Width];
    UNROLLED for (int v = 0; v < Width; ++v) factors[v] = load(vectors + v * LANES);
    UNROLLED for (int r = 0; r < Rows; ++r) {
      UNROLLED for (int v = 0; v < Width; ++v) sums[r][v] += scalars[r * row_stride] * factors[v];
    }
  }
}

// Writes a block of sums row after row, or adds it to what is there.
template <bool Add = false, int Rows, int Width>
INLINE void store_block(float* to, const Vector (&sums)[Rows][Width], Size stride = Width * LANES) {
  UNROLLED for (int r = 0; r < Rows; ++r) {
    UNROLLED for (int v = 0; v < Width; ++v) {
      float* place = to + r * stride + v * LANES;
      store(place, Add ? load(place) + sums[r][v] : sums[r][v]);
    }
  }
}

// to[c, r] = from[r, c], or += with `Add`. It moves squares of four by four, and the edges one by one.
template <bool Add = false>
void transpose(float* to, Size to_stride, const float* from, Size from_stride, Size rows, Size columns) {
  const Size whole_rows = rows / 4 * 4, whole_columns = columns / 4 * 4;
  for (Size r = 0; r < whole_rows; r += 4) {
    for (Size c = 0; c < whole_columns; c += 4) {
      Quad in[4];
      UNROLLED for (int n = 0; n < 4; ++n) in[n] = load<Quad>(from + (r + n) * from_stride + c);
      const Quad low[] = {{in[0][0], in[1][0], in[0][1], in[1][1]}, {in[2][0], in[3][0], in[2][1], in[3][1]}};
      const Quad high[] = {{in[0][2], in[1][2], in[0][3], in[1][3]}, {in[2][2], in[3][2], in[2][3], in[3][3]}};
      const Quad out[] = {{low[0][0], low[0][1], low[1][0], low[1][1]},
                          {low[0][2], low[0][3], low[1][2], low[1][3]},
                          {high[0][0], high[0][1], high[1][0], high[1][1]},
                          {high[0][2], high[0][3], high[1][2], high[1][3]}};
      UNROLLED for (int n = 0; n < 4; ++n) {
        float* place = to + (c + n) * to_stride + r;
        store(place, Add ? load<Quad>(place) + out[n] : out[n]);
      }
    }
  }
  for (Size r = 0; r < rows; ++r) {
    for (Size c = r < whole_rows ? whole_columns : 0; c < columns; ++c) {
      float& place = to[c * to_stride + r];
      place = Add ? place + from[r * from_stride + c] : from[r * from_stride + c];
    }
  }
}

}  // namespace
}  // namespace harjax
