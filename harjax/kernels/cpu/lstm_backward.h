// The LSTM's backward pass.
#pragma once

#include "lstm_forward.h"
#include "lstm_weight_gradient.h"

namespace harjax {
namespace {

// What the threads of a backward pass have in common.
template <int Width>
struct Backflow {
  static constexpr int SIZE = Width * LANES;
  const LstmStack& stack;
  const float* d_outputs;
  const LstmGradients& gradients;
  float* workspace;
  float* d_sums;  // [directions, 2, 4 units, SIZE]: two steps take turns, as a thread may be one ahead of another

  bool wants_inputs(Size layer) const { return layer || gradients.inputs; }

  // The gradient of what a layer read at a time, by way of one direction. Two layers take turns.
  float* d_inputs(Size layer, Size direction, Size time) const {
    const Size upper = stack.layers > 1 ? stack.directions * stack.units : 0;
    const Size rows = rounded_up(most(upper, gradients.inputs ? stack.features : 0), 2);
    const Size turn = (stack.layers - 1 - layer) % 2;
    return workspace + ((turn * stack.directions + direction) * stack.time + time) * rows * SIZE;
  }
};

// Takes a share's steps in reverse. Of the gradient of the layer's inputs, it makes a like part.
template <typename Operands, int Width>
class Backward {
  static constexpr int SIZE = Width * LANES, TERMS = Operands::TERMS;
  using Gradient = WeightGradient<Operands, Width>;

 public:
  Backward(const Share& share, Arena& lasting, Arena& passing, Operands operands, const Backflow<Width>& flow)
      : share_(share),
        operands_(operands),
        flow_(flow),
        first_input_(part_start(share.features, share.part, share.parts)),
        inputs_(flow.wants_inputs(share.layer) ? part_start(share.features, share.part + 1, share.parts) - first_input_ : 0),
        to_state_(share.units, 4 * share.stack.units, lasting),
        to_inputs_(inputs_, 4 * share.stack.units, lasting),
        d_weights_(share, lasting, passing, operands),
        d_hidden_(passing.take((share.units + 1) * SIZE)),
        d_cells_(passing.take(share.units * SIZE)),
        from_above_(passing.take(share.units * SIZE)),
        stretch_(passing.take(share.stack.stretch * TAPED * share.units * SIZE)),
        idle_{share.stack, share.layer, 0, 0, 1, share.others, 0, 0, 0, 0},
        forward_(share.stack.stretch ? share : idle_, lasting, passing, operands) {}

  void run(const Tile<Width>& tile) {
    const LstmStack& stack = share_.stack;
    begin(tile);
    if (stack.stretch) {
      in_stretches(tile);
    } else {
      for (Size step = stack.time - 1; step >= 0; --step) step_backward(tile, step, tile.record(share_, step));
    }
    if (tile.first + SIZE >= stack.batch) d_weights_.write(flow_.gradients);
  }

 private:
  void begin(const Tile<Width>& tile) {
    const LstmStack& stack = share_.stack;
    if (!tile.first) load_weights();
    d_weights_.begin(tile);
    clear(d_hidden_, share_.units * SIZE);
    clear(d_cells_, share_.units * SIZE);
    clear(from_above_, share_.units * SIZE);
    if (!share_.is_top()) {
      tile.dropout(from_above_, share_.layer, share_.padded_output(), share_.units);
    } else if (stack.pooling != Pooling::NONE) {
      add_d_outputs(from_above_, tile, tile.first);
    }
  }

  void load_weights() {
    const Share share = share_;
    const float* kernel = share.kernel(share.stack.first, share.stack.upper);
    const auto from_term = [=](Size first) {
      return [=](Size row, Size gate) { return kernel[share.row_at(first + row) + share.column_of(gate)]; };
    };
    to_state_.fill(operands_, from_term(share.features + share.first));
    to_inputs_.fill(operands_, from_term(first_input_));
  }

  // Computes the gates again, a stretch at a time, from the cells that were kept at the start of each.
  void in_stretches(const Tile<Width>& tile) {
    const Size time = share_.stack.time, length = share_.stack.stretch, taped = TAPED * share_.units * SIZE;
    forward_.begin(tile);
    for (Size stretch = blocks_of(time, length) - 1; stretch >= 0; --stretch) {
      const Size start = stretch * length, count = least(length, time - start);
      forward_.restore(tile.record(share_, stretch));
      for (Size n = 0; n < count; ++n) forward_.step_forward(tile, start + n, stretch_ + n * taped, nullptr);
      for (Size n = count - 1; n >= 0; --n) step_backward(tile, start + n, stretch_ + n * taped);
    }
  }

  __attribute__((noinline)) void step_backward(const Tile<Width>& tile, Size step, const float* record) {
    const Size units = share_.units, turn = share_.parts > 1 ? step % 2 : 0;
    float* d_sums = flow_.d_sums + (2 * share_.direction + turn) * 4 * share_.stack.units * SIZE;
    add_from_above(tile, step);
    through_gates(record, tile.hidden(share_, step) + share_.first * SIZE, d_sums + 4 * share_.first / TERMS * SIZE);
    share_.others.wait_for(share_.parts);
    Lookahead ahead = tile.lookahead(share_, step - 1, to_state_.turns() + to_inputs_.turns());
    to_state_.multiply(d_hidden_, d_sums, 0, units, ahead);
    if (inputs_) {
      float* d_inputs = flow_.d_inputs(share_.layer, share_.direction, share_.time_of(step));
      to_inputs_.multiply(d_inputs + first_input_ * SIZE, d_sums, 0, inputs_, ahead);
    }
    d_weights_.note_terms(tile, step);
  }

  void add_d_outputs(float* to, const Tile<Width>& tile, Size row) const {
    const Size stride = share_.stack.directions * share_.stack.width;
    transpose<true>(to, SIZE, flow_.d_outputs + row * stride + share_.padded_output(), stride, tile.windows(), share_.units);
  }

  // Adds to the output's gradient what comes from the layer above, or from the caller.
  void add_from_above(const Tile<Width>& tile, Size step) {
    const LstmStack& stack = share_.stack;
    const Size time = share_.time_of(step), state = share_.units * SIZE;
    if (!share_.is_top()) {
      for (Size direction = 0; direction < stack.directions; ++direction) {
        const float* from = flow_.d_inputs(share_.layer + 1, direction, time) + share_.output() * SIZE;
        for (Size at = 0; at < state; at += LANES) {
          store(d_hidden_ + at, load(d_hidden_ + at) + load(from + at) * load(from_above_ + at));
        }
      }
    } else if (stack.pooling == Pooling::NONE) {
      add_d_outputs(d_hidden_, tile, tile.row(time));
    } else if (stack.pooling == Pooling::SUM) {
      add(d_hidden_, from_above_, state);
    } else {
      // The last real step is the first that is met here. It takes the gradient, and leaves none.
      float real[SIZE];
      tile.real(real, time);
      for (Size at = 0; at < state; at += LANES) {
        const Vector taken = load(real + at % SIZE) * load(from_above_ + at);
        store(d_hidden_ + at, load(d_hidden_ + at) + taken);
        store(from_above_ + at, load(from_above_ + at) - taken);
      }
    }
  }

  // From the gradients of the output and the cell to those of the gates' sums, as words, and of the cell before.
  INLINE void through_gates(const float* record, const float* hidden, float* d_sums) {
    constexpr int UNITS = Gradient::GATES / 4;
    for (Size first = 0; first < share_.units; first += UNITS) {
      alignas(64) float group[Gradient::GATES * SIZE];
      const Size count = least(UNITS, share_.units - first);
      if (count < UNITS) clear(group, Gradient::GATES * SIZE);
      for (Size unit = first; unit < first + count; ++unit) {
        UNROLLED for (int lane = 0; lane < SIZE; lane += LANES) {
          const float* kept = record + unit * TAPED * SIZE + lane;
          const Vector i = load(kept), f = load(kept + SIZE), g = load(kept + 2 * SIZE), o = load(kept + 3 * SIZE);
          const Size at = unit * SIZE + lane;
          const Vector h = load(hidden + at), d_hidden = load(d_hidden_ + at);
          // The cell's tanh is h / o, which spares computing it again. Where o is 0, so is h.
          const Vector d_cell = load(d_cells_ + at) + d_hidden * (o - h * h / (o + 1e-30f));
          const Vector by_i = d_cell * i, by_f = d_cell * f;
          store(d_cells_ + at, by_f);
          const Vector d_gates[] = {by_i * g * (1.0f - i), by_f * load(kept + 4 * SIZE) * (1.0f - f),
                                    by_i * (1.0f - g * g), d_hidden * h * (1.0f - o)};
          UNROLLED for (int gate = 0; gate < 4; ++gate) store(group + (4 * (unit - first) + gate) * SIZE + lane, d_gates[gate]);
          UNROLLED for (int gate = 0; gate < 4; gate += TERMS) {
            store(d_sums + (4 * unit + gate) / TERMS * SIZE + lane, operands_.words(d_gates[gate], d_gates[gate | 1]));
          }
        }
      }
      d_weights_.note_gates(4 * first, group);
    }
  }

  const Share& share_;
  const Operands operands_;
  const Backflow<Width>& flow_;
  const Size first_input_, inputs_;
  Matrix<Operands, Width> to_state_, to_inputs_;
  Gradient d_weights_;
  float *const d_hidden_, *const d_cells_;
  float* const from_above_;  // Below the top, what dropout multiplied the outputs by. At it, the gradient of their pool.
  float* const stretch_;
  const Share idle_;  // Has no units, so that `forward_` takes no memory where the whole tape is kept.
  Forward<Operands, Width> forward_;
};

template <typename Operands, int Width>
void lstm_backward(const LstmStack& stack, Operands operands, const float* tape, const float* d_outputs,
                   float* workspace, const LstmGradients& gradients) {
  constexpr int SIZE = Tile<Width>::SIZE;
  const Scratch d_sums(stack.directions * 2 * 4 * stack.units * SIZE);
  const Backflow<Width> flow{stack, d_outputs, gradients, workspace, d_sums};
  Crew<Backward<Operands, Width>> crew(stack);
  const auto for_tile = [&](Size first, Size rank, auto layers) {
    const Tile<Width> tile{stack, first, true, const_cast<float*>(tape)};
    layers(-1, [&](auto& backward) { backward.run(tile); });
    for (Size time = rank; time < stack.time && gradients.inputs; time += stack.threads) {
      for (Size direction = 0; direction < stack.directions; ++direction) {
        transpose<true>(gradients.inputs + tile.row(time) * stack.features, stack.features,
                        flow.d_inputs(0, direction, time), SIZE, stack.features, tile.windows());
      }
    }
    crew.meet();
  };
  crew.run(SIZE, for_tile, operands, flow);
}

}  // namespace
}  // namespace harjax
