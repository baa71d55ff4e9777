// Turns rows into columns, a square of registers at a time.
#pragma once

#include "vectors.h"

namespace harjax {
namespace {

template <int... Lanes>
struct Indices {};
template <int Count, int... Lanes>
struct Counting : Counting<Count - 1, Count - 1, Lanes...> {};
template <int... Lanes>
struct Counting<0, Lanes...> : Indices<Lanes...> {};

// Which lane of two vectors goes to `lane` of the first or second result, in a step of a transposition.
// A `Span` of 1 interleaves within each group of four, and a larger one exchanges runs of that length.
constexpr int source_of(int lane, int count, int span, bool second) {
  if (span == 1) return lane / 4 * 4 + lane % 4 / 2 + 2 * second + lane % 2 * count;
  return lane & span ? count + lane - span * !second : lane + span * second;
}

template <int Span, bool Second, typename Type, int... Lanes>
INLINE Type mixed(Type a, Type b, Indices<Lanes...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, source_of(Lanes, sizeof...(Lanes), Span, Second)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){source_of(Lanes, sizeof...(Lanes), Span, Second)...});
#endif
}

template <int Span, typename Type>
INLINE void mix(Type& a, Type& b) {
  const Counting<sizeof(Type) / sizeof(float)> lanes;
  const Type first = mixed<Span, false>(a, b, lanes);
  b = mixed<Span, true>(a, b, lanes);
  a = first;
}

// to[c, r] = from[r, c], or += with `Add`, for a square with the side of a `Type`.
template <typename Type, bool Add = false>
INLINE void transpose_square(float* to, Size to_stride, const float* from, Size from_stride) {
  constexpr int SIDE = sizeof(Type) / sizeof(float);
  Type rows[SIDE];
  UNROLLED for (int r = 0; r < SIDE; ++r) rows[r] = load<Type>(from + r * from_stride);
  UNROLLED for (int r = 0; r < SIDE; r += 4) {
    mix<1>(rows[r], rows[r + 2]), mix<1>(rows[r + 1], rows[r + 3]);
    mix<1>(rows[r], rows[r + 1]), mix<1>(rows[r + 2], rows[r + 3]);
  }
  if constexpr (SIDE > 4) {
    UNROLLED for (int r = 0; r < SIDE; ++r) if (!(r & 4)) mix<4>(rows[r], rows[r | 4]);
  }
  if constexpr (SIDE > 8) {
    UNROLLED for (int r = 0; r < 8; ++r) mix<8>(rows[r], rows[r + 8]);
  }
  UNROLLED for (int r = 0; r < SIDE; ++r) {
    store(to + r * to_stride, Add ? load<Type>(to + r * to_stride) + rows[r] : rows[r]);
  }
}

// The same for any rectangle: squares of a vector, then of four, and the edges one by one.
template <bool Add = false, typename Type = Vector>
void transpose(float* to, Size to_stride, const float* from, Size from_stride, Size rows, Size columns) {
  constexpr int SIDE = sizeof(Type) / sizeof(float);
  const Size whole_rows = rows / SIDE * SIDE, whole_columns = columns / SIDE * SIDE;
  for (Size r = 0; r < whole_rows; r += SIDE) {
    for (Size c = 0; c < whole_columns; c += SIDE) {
      transpose_square<Type, Add>(to + c * to_stride + r, to_stride, from + r * from_stride + c, from_stride);
    }
  }
  if constexpr (SIDE > 4) {
    transpose<Add, Quad>(to + whole_columns * to_stride, to_stride, from + whole_columns, from_stride, whole_rows,
                         columns - whole_columns);
    transpose<Add, Quad>(to + whole_rows, to_stride, from + whole_rows * from_stride, from_stride, rows - whole_rows,
                         columns);
  } else {
    for (Size r = 0; r < rows; ++r) {
      for (Size c = r < whole_rows ? whole_columns : 0; c < columns; ++c) {
        float& place = to[c * to_stride + r];
        place = Add ? place + from[r * from_stride + c] : from[r * from_stride + c];
      }
    }
  }
}

}  // namespace
}  // namespace harjax
