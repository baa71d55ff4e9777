// The LSTM's forward pass. The gates of a few units are applied as soon as their sums are made, in the nearest cache.
#pragma once

#include "lstm_layout.h"

namespace harjax {
namespace {

// Takes a share's steps.
template <typename Operands, int Width>
class Forward {
  static constexpr int SIZE = Width * LANES, UNITS = 6, TERMS = Operands::TERMS;

 public:
  Forward(const Share& share, Arena& lasting, Arena& passing, Operands operands)
      : share_(share),
        operands_(operands),
        weights_(4 * share.units, share.depth, lasting),
        bias_(lasting.take(4 * share.units)),
        terms_(share, passing),
        joined_(passing.take((share.depth + 1) * SIZE)),
        cells_(passing.take(share.units * SIZE)),
        pooled_(passing.take(share.units * SIZE)) {}

  // Starts a tile from a zero state.
  void begin(const Tile<Width>& tile) {
    if (!tile.first) load_weights();
    terms_.begin(tile);
    clear(joined_ + share_.depth * SIZE, SIZE);
    clear(cells_, share_.units * SIZE);
    clear(pooled_, share_.units * SIZE);
  }

  // Goes through a tile's steps, and writes this share of the `outputs` if it is of the top layer.
  void run(const Tile<Width>& tile, float* outputs) {
    const LstmStack& stack = share_.stack;
    const Size state = share_.units * SIZE, stride = stack.directions * stack.width;
    const auto write = [&](const float* values, Size row) {
      transpose(outputs + row * stride + share_.padded_output(), stride, values, SIZE, share_.units, tile.windows());
    };
    begin(tile);
    for (Size step = 0; step < stack.time; ++step) {
      if (tile.taping && stack.stretch && step % stack.stretch == 0) {
        copy(tile.record(share_, step / stack.stretch), cells_, state);
      }
      float *record = tile.taping && !stack.stretch ? tile.record(share_, step) : nullptr;
      float* hidden = tile.hidden(share_, step) + share_.first * SIZE;
      step_forward(tile, step, record, hidden);
      if (share_.is_top()) stack.pooling == Pooling::NONE ? write(hidden, tile.row(share_.time_of(step))) : pool(hidden);
      share_.others.wait_for(share_.parts);
    }
    if (share_.is_top() && stack.pooling != Pooling::NONE) write(pooled_, tile.first);
  }

  void restore(const float* cells) { copy(cells_, cells, share_.units * SIZE); }

  // Takes a step. It writes [units, TAPED, SIZE] to `record`, and the output to `hidden`, unless they are null.
  __attribute__((noinline)) void step_forward(const Tile<Width>& tile, Size step, float* record, float* hidden) {
    terms_.write(joined_, tile, step);
    for (Size k = 0; k < share_.depth && operands_.converts(); k += TERMS) {
      UNROLLED for (int lane = 0; lane < SIZE; lane += LANES) {
        const float* from = joined_ + k * SIZE + lane;
        store(joined_ + k / TERMS * SIZE + lane, operands_.words(load(from), load(from + SIZE)));
      }
    }
    tile.real(real_, share_.time_of(step));
    Lookahead ahead = tile.lookahead(share_, step + 1, weights_.turns());
    for (Size first = 0; first < share_.units; first += UNITS) {
      alignas(64) float sums[4 * UNITS * SIZE], spare[TAPED * UNITS * SIZE];
      const Size count = least(UNITS, share_.units - first);
      float* gates = record ? record + first * TAPED * SIZE : spare;
      weights_.multiply(sums, joined_, 4 * first, 4 * count, ahead);
      open_gates(gates, sums, bias_ + 4 * first, count);
      advance(hidden ? hidden + first * SIZE : sums, cells_ + first * SIZE, gates, count);
    }
  }

 private:
  // Since sigmoid(z) = (tanh(z / 2) + 1) / 2, the sums of i, f and o are made at half their size.
  static float scale_of(Size gate) { return (gate & 3) == 2 ? 1.0f : 0.5f; }

  void load_weights() {
    const float* kernel = share_.kernel(share_.stack.first, share_.stack.upper) + share_.first;
    const float* bias = share_.stack.biases + share_.bias_at() + share_.first;
    const Share share = share_;
    weights_.fill(operands_, [=](Size gate, Size k) { return scale_of(gate) * kernel[share.row_at(k) + share.column_of(gate)]; });
    for (Size gate = 0; gate < 4 * share.units; ++gate) bias_[gate] = scale_of(gate) * bias[share.column_of(gate)];
  }

  // Padding has shut gates, which clear the state and have no slope. So the backward pass needs no mask.
  INLINE void open_gates(float* gates, const float* sums, const float* bias, Size units) const {
    for (Size unit = 0; unit < units; ++unit, gates += TAPED * SIZE, sums += 4 * SIZE, bias += 4) {
      for (int lane = 0; lane < SIZE; lane += LANES) {
        const auto is_real = load(real_ + lane) > 0.0f;
        UNROLLED for (int gate = 0; gate < 4; ++gate) {
          const Vector squashed = tanh(load(sums + gate * SIZE + lane) + bias[gate]);
          store(gates + gate * SIZE + lane, is_real ? (gate == 2 ? squashed : 0.5f * squashed + 0.5f) : Vector{});
        }
      }
    }
  }

  static INLINE void advance(float* hidden, float* cells, float* gates, Size units) {
    for (Size unit = 0; unit < units; ++unit, gates += TAPED * SIZE) {
      UNROLLED for (int lane = 0; lane < SIZE; lane += LANES) {
        const float* own = gates + lane;
        const Vector before = load(cells + unit * SIZE + lane);
        const Vector cell = load(own + SIZE) * before + load(own) * load(own + 2 * SIZE);
        store(gates + 4 * SIZE + lane, before);
        store(cells + unit * SIZE + lane, cell);
        store(hidden + unit * SIZE + lane, load(own + 3 * SIZE) * tanh(cell));
      }
    }
  }

  void pool(const float* hidden) {
    if (share_.stack.pooling == Pooling::SUM) return add(pooled_, hidden, share_.units * SIZE);
    for (Size at = 0; at < share_.units * SIZE; at += LANES) {
      store(pooled_ + at, load(real_ + at % SIZE) > 0.0f ? load(hidden + at) : load(pooled_ + at));
    }
  }

  const Share& share_;
  const Operands operands_;
  Matrix<Operands, Width> weights_;
  float* const bias_;
  Terms<Width> terms_;
  float *const joined_, *const cells_, *const pooled_;
  alignas(64) float real_[SIZE];
};

template <typename Operands, int Width>
void lstm_forward(const LstmStack& stack, Operands operands, bool taping, float* outputs, float* tape) {
  constexpr int SIZE = Tile<Width>::SIZE;
  Crew<Forward<Operands, Width>> crew(stack);
  const auto for_tile = [&](Size first, Size rank, auto layers) {
    const Tile<Width> tile{stack, first, taping, tape};
    for (Size time = rank; time < stack.time; time += stack.threads) {
      if (tile.windows() < SIZE) clear(tile.inputs(0, time), stack.features * SIZE);
      const float* from = stack.inputs + tile.row(time) * stack.features;
      transpose(tile.inputs(0, time), SIZE, from, stack.features, tile.windows(), stack.features);
    }
    crew.meet();
    layers(1, [&](auto& forward) { forward.run(tile, outputs); });
  };
  crew.run(SIZE, for_tile, operands);
}

}  // namespace
}  // namespace harjax
