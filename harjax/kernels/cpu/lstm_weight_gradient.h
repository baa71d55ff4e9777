// The gradient of an LSTM's weights: a step's terms times its gates' gradients, summed over windows and steps.
//
// The sum runs across the windows, so here it is the gates that lie along the vectors, in panels of two vectors.
// They stay in the cache: after every few steps they are added to the total and overwritten.
#pragma once

#include "lstm_layout.h"

namespace harjax {
namespace {

template <typename Operands, int Width>
class WeightGradient {
  static constexpr int SIZE = Width * LANES, PANEL = 2 * LANES, ROWS = block_rows(2);
  // With two terms a word, a window shares one with the window that is a vector further on, if there is one.
  static constexpr int WORDS = Operands::TERMS == 2 ? LANES : SIZE, STEPS = 128 / WORDS;

 public:
  // The gates that `note_gates` takes at a time.
  static constexpr int GATES = LANES;

  WeightGradient(const Share& share, Arena& lasting, Arena& passing, Operands operands)
      : share_(share),
        operands_(operands),
        rows_(rounded_up(share.depth + 1, 2)),
        gates_(rounded_up(4 * share.units, LANES)),
        totals_(lasting.take(rounded_up(gates_, PANEL) * rows_)),
        terms_(share, passing),
        held_terms_(passing.take(STEPS * rows_ * SIZE)),
        panels_(passing.take(rounded_up(gates_, PANEL) * STEPS * WORDS)) {}

  void begin(const Tile<Width>& tile) { terms_.begin(tile); }

  // Takes the gradients of the gates from `first` on, [GATES, SIZE], and overwrites them.
  INLINE void note_gates(Size first, float* d_sums) {
    if (operands_.converts()) make_words(d_sums, GATES);
    float* to = panels_ + (first / PANEL * STEPS + held_) * WORDS * PANEL + first % PANEL;
    UNROLLED for (int word = 0; word < WORDS; word += LANES) {
      transpose_square<Vector>(to + word * PANEL, PANEL, d_sums + word, SIZE);
    }
  }

  // Takes what went into the step whose gates have been noted.
  void note_terms(const Tile<Width>& tile, Size step) {
    float* to = held_terms_ + held_ * rows_ * SIZE;
    terms_.write(to, tile, step);
    // A last term of 1 gives the bias's gradient.
    for (Size at = share_.depth * SIZE; at < rows_ * SIZE; at += LANES) store(to + at, Vector{} + 1.0f);
    if (operands_.converts()) make_words(to, rows_);
    if (++held_ == STEPS || !step) add_up();
  }

  void write(const LstmGradients& gradients) const {
    const Share share = share_;
    float* kernel = share.kernel(gradients.first, gradients.upper);
    for (Size k = 0; k <= share.depth; ++k) {
      float* row = share.first + (k < share.depth ? kernel + share.row_at(k) : gradients.biases + share.bias_at());
      for (Size gate = 0; gate < 4 * share.units; gate += 4) {
        const float* own = totals_ + (gate / PANEL * rows_ + k) * PANEL + gate % PANEL;
        UNROLLED for (int n = 0; n < 4; ++n) row[n * share.stack.width + gate / 4] = own[n];
      }
    }
  }

 private:
  INLINE void make_words(float* values, Size rows) const {
    for (float* row = values; row < values + rows * SIZE; row += SIZE) {
      UNROLLED for (int word = 0; word < WORDS; word += LANES) {
        store(row + word, operands_.words(load(row + word), WORDS < SIZE ? load(row + LANES) : Vector{}));
      }
    }
  }

  __attribute__((noinline)) void add_up() {
    for (Size gate = 0; gate < gates_; gate += PANEL) gates_ - gate >= PANEL ? add_panel<2>(gate) : add_panel<1>(gate);
    held_ = 0;
  }

  template <int Vectors>
  INLINE void add_panel(Size gate) {
    for (Size row = 0; row < rows_; row += ROWS) {
      with_rows<ROWS>(rows_ - row, [&](auto rows) __attribute__((always_inline)) {
        float* total = totals_ + gate * rows_ + row * PANEL;
        UNROLLED for (int at = 0; at < rows.VALUE * PANEL; at += 16) __builtin_prefetch(total + at);
        Vector sums[rows.VALUE][Vectors] = {};
        for (Size step = 0; step < held_; ++step) {
          const float* terms = held_terms_ + (step * rows_ + row) * SIZE;
          multiply_add<Operands, PANEL>(sums, [=](int r, Size k) { return terms + r * SIZE + k; },
                                        panels_ + (gate * STEPS + step * PANEL) * WORDS, WORDS);
        }
        store_block<true>(total, sums, PANEL);
      });
    }
  }

  const Share& share_;
  const Operands operands_;
  const Size rows_, gates_;
  Size held_ = 0;
  float* const totals_;  // [panels, rows, PANEL]
  Terms<Width> terms_;
  float* const held_terms_;  // [STEPS, rows, SIZE]
  float* const panels_;      // [panels, STEPS, WORDS, PANEL]
};

}  // namespace
}  // namespace harjax
