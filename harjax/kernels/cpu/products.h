// Matrix products, in float32 or by the processor's dot products of bfloat16.
#pragma once

#include "vectors.h"

namespace harjax {
namespace {

// The rows of a block of sums that is `vectors` wide.
constexpr int block_rows(int vectors) { return least(12, ACCUMULATORS / vectors); }

// Rounds to the nearest bfloat16, ties to even. NaN stays NaN.
INLINE Vector nearest_bfloat16(Vector exact) {
  const Bits bits = (Bits)exact;
  return exact == exact ? (Vector)((bits + 0x7fffu + ((bits >> 16) & 1u)) & 0xffff0000u) : exact;
}

// An operand is made of words of 32 bits, each of which holds `TERMS` terms of a sum.
// Here a word is one float, which is `rounded` as a bfloat16 would be if that was asked for.
struct Floats {
  static constexpr int TERMS = 1;
  bool rounded;

  bool converts() const { return rounded; }
  INLINE Vector words(Vector only, Vector) const { return rounded ? nearest_bfloat16(only) : only; }
  static INLINE Vector broadcast(const float* word) { return *word - Vector{}; }
  static INLINE void accumulate(Vector& sum, Vector left, Vector right) { sum += left * right; }
};

#if defined(__AVX512F__) && HARJAX_KNOWS_BFLOAT16
// Here it is two bfloat16. The instruction is spelled out, so that one variant serves processors with and without it.
struct Pairs {
  static constexpr int TERMS = 2;

  bool converts() const { return true; }
  INLINE Vector words(Vector first, Vector second) const {
    return (Vector)((Bits)nearest_bfloat16(first) >> 16 | ((Bits)nearest_bfloat16(second) & 0xffff0000u));
  }
  static INLINE Vector broadcast(const float* word) { return (Vector)(load<Word>(word) + Bits{}); }
  static INLINE void accumulate(Vector& sum, Vector left, Vector right) {
    asm("vdpbf16ps %2, %1, %0" : "+v"(sum) : "v"(left), "v"(right));
  }
};
#endif

// Fetches what the next step will touch, a little at each of so many turns of a product, which hides the wait for it.
class Lookahead {
 public:
  Lookahead(const float* start, Size count, Size turns)
      : address_(reinterpret_cast<std::uintptr_t>(start)), stride_(blocks_of(4 * count, most(turns, 1))) {}

  INLINE void tick() {
    __builtin_prefetch(reinterpret_cast<const void*>(address_), 0, 2);
    address_ += stride_;
  }

 private:
  std::uintptr_t address_;
  Size stride_;
};

struct NoLookahead {
  void tick() {}
};

// The heart of every product: sums[r] += *scalar_at(r, k) * vectors[k], for each k below `depth`.
// The vectors of one k are `Stride` floats after those of the one before, which by default leaves no gap.
template <typename Operands = Floats, int Stride = 0, int Rows, int Width, typename ScalarAt, typename Ahead = NoLookahead>
INLINE void multiply_add(Vector (&sums)[Rows][Width], ScalarAt scalar_at, const float* vectors, Size depth, Ahead&& ahead = {}) {
  for (Size k = 0; k < depth; ++k, vectors += Stride ? Stride : Width * LANES) {
    ahead.tick();
    Vector factors[Width];
    UNROLLED for (int v = 0; v < Width; ++v) factors[v] = load(vectors + v * LANES);
    UNROLLED for (int r = 0; r < Rows; ++r) {
      const Vector scalar = Operands::broadcast(scalar_at(r, k));
      UNROLLED for (int v = 0; v < Width; ++v) Operands::accumulate(sums[r][v], scalar, factors[v]);
    }
  }
}

// Writes a row of sums, or adds it to what is there.
template <bool Add = false, int Width>
INLINE void store_row(float* to, const Vector (&sums)[Width]) {
  UNROLLED for (int v = 0; v < Width; ++v) store(to + v * LANES, Add ? load(to + v * LANES) + sums[v] : sums[v]);
}

template <bool Add = false, int Rows, int Width>
INLINE void store_block(float* to, const Vector (&sums)[Rows][Width], Size stride = Width * LANES) {
  UNROLLED for (int r = 0; r < Rows; ++r) store_row<Add>(to + r * stride, sums[r]);
}

template <int Count>
struct Constant {
  static constexpr int VALUE = Count;
};

// Calls `block` with the least even number of rows that holds `rows`, up to `Most`, as a `Constant`.
template <int Most, typename Block>
INLINE void with_rows(Size rows, Block block) {
  if constexpr (Most > 2) {
    if (rows <= Most - 2) return with_rows<Most - 2>(rows, block);
  }
  block(Constant<Most>{});
}

// Weights, laid out to multiply values of which each row is `Width` vectors.
template <typename Operands, int Width>
class Matrix {
  static constexpr int SIZE = Width * LANES, ROWS = block_rows(Width), TERMS = Operands::TERMS;

 public:
  Matrix(Size rows, Size depth, Arena& arena)
      : rows_(rows),
        depth_(depth),
        words_(blocks_of(depth, TERMS)),
        count_(rounded_up(rounded_up(rows, ROWS) * words_, LANES)),
        blocks_(arena.take(TERMS * count_)) {}

  // Takes `entry(row, k)` for every row and term. The memory must still be zero.
  template <typename Entry>
  void fill(Operands operands, Entry entry) {
    for (Size first = 0; first < rows_; first += ROWS) {
      const Size rows = least(ROWS, rows_ - first);
      for (Size k = 0; k < depth_; ++k) {
        float* to = blocks_ + k % TERMS * count_ + first * words_ + k / TERMS * ROWS;
        for (Size r = 0; r < rows; ++r) to[r] = entry(first + r, k);
      }
    }
    for (Size at = 0; at < count_ && operands.converts(); at += LANES) {
      store(blocks_ + at, operands.words(load(blocks_ + at), load(blocks_ + (TERMS - 1) * count_ + at)));
    }
  }

  // How often a whole product ticks its lookahead.
  Size turns() const { return blocks_of(rows_, ROWS) * words_; }

  // Writes some rows of the product with `values`, [words, SIZE]. `first` begins a block, and an odd count gains a row.
  __attribute__((noinline)) void multiply(float* to, const float* values, Size first, Size count, Lookahead& ahead) const {
    Lookahead own = ahead;
    for (Size row = 0; row < count; row += ROWS) {
      with_rows<ROWS>(count - row, [&](auto rows) __attribute__((always_inline)) {
        Vector sums[rows.VALUE][Width] = {};
        const float* block = blocks_ + (first + row) * words_;
        multiply_add<Operands>(sums, [=](int r, Size k) { return block + k * ROWS + r; }, values, words_, own);
        store_block(to + row * SIZE, sums);
      });
    }
    ahead = own;
  }

 private:
  const Size rows_, depth_, words_, count_;
  float* const blocks_;  // [blocks of rows, words, ROWS]
};

}  // namespace
}  // namespace harjax
