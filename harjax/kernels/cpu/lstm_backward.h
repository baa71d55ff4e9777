// The LSTM's backward pass. The gates' gradients stay in the cache: after every few steps they are added to
// the weights' gradient and overwritten.
#pragma once

#include "lstm_forward.h"

namespace harjax {
namespace {

// Sums (inputs, last output)ᵀ times the gates' gradients, over windows and steps. The sum runs across the
// windows, so here it is the features that lie along the vectors, in panels of two vectors.
template <int Width>
class WeightGradient {
  static constexpr int SIZE = Width * LANES, ROWS = block_rows(2), STEPS = 256 / SIZE;

 public:
  explicit WeightGradient(const LstmLayer& layer)
      : layer_(layer),
        depth_(rounded_up(layer.features + layer.units, LANES)),
        gates_(rounded_up(4 * layer.units, ROWS)),
        zeros_(PANEL),
        panels_(depth_ * STEPS * SIZE),
        d_sums_(STEPS * gates_ * SIZE),
        sums_(gates_ * depth_) {}

  // Notes what went into a step, and returns the place for its gates' gradients, [units, 4, SIZE].
  float* next(const Tile<Width>& tile, Size step, const float* outputs) {
    if (held_ == STEPS) add_up(tile);
    const Size features = layer_.features, units = layer_.units;
    const float* inputs = layer_.inputs + tile.input_at(step);
    const float* last = step ? outputs + tile.output_at(step - 1) : nullptr;
    for (Size start = 0; start < depth_; start += PANEL) {
      const Size width = least(PANEL, depth_ - start), end = least(start + PANEL, features + units);
      const Size split = features < start ? start : least(features, end);
      float* rows = panels_ + start * STEPS * SIZE + held_ * SIZE * width;
      if (split > start) copy_rows(rows, width, inputs + start, features, tile.windows(), split - start);
      if (end > split) {
        const float* state = last ? last + split - features : zeros_;
        copy_rows(rows + split - start, width, state, last ? tile.output_stride() : 0, tile.windows(), end - split);
      }
      if (layer_.bfloat16) round_to_bfloat16(rows, SIZE * width);
    }
    return d_sums_ + held_++ * gates_ * SIZE;
  }

  // Adds the steps that are held. They must all be of this tile.
  void add_up(const Tile<Width>& tile) {
    for (Size gate = 0; gate < gates_; gate += ROWS) {
      for (Size start = 0; start < depth_; start += PANEL) {
        depth_ - start >= PANEL ? add_block<2>(gate, start, tile.windows()) : add_block<1>(gate, start, tile.windows());
      }
    }
    held_ = 0;
  }

  void write(float* d_kernel) const {
    const Size units = layer_.units, depth = layer_.features + units;
    for (Size start = 0; start < depth; start += PANEL) {
      const Size width = least(PANEL, depth_ - start);
      for (Size gate = 0; gate < 4 * units; ++gate) {
        const float* own = sums_ + gate / ROWS * ROWS * depth_ + start * ROWS + gate % ROWS * width;
        float* column = d_kernel + start * 4 * units + gate % 4 * units + gate / 4;
        for (Size k = 0; k < least(PANEL, depth - start); ++k) column[k * 4 * units] = own[k];
      }
    }
  }

 private:
  template <int Vectors>
  void add_block(Size gate, Size start, Size windows) {
    constexpr int WIDTH = Vectors * LANES;
    float* total = sums_ + gate * depth_ + start * ROWS;
    for (int at = 0; at < ROWS * WIDTH; at += 16) __builtin_prefetch(total + at);
    Vector sums[ROWS][Vectors] = {};
    for (Size step = 0; step < held_; ++step) {
      multiply_add(sums, d_sums_ + (step * gates_ + gate) * SIZE, SIZE, 1,
                   panels_ + start * STEPS * SIZE + step * SIZE * WIDTH, WIDTH, windows);
    }
    store_block<true>(total, sums);
  }

  const LstmLayer& layer_;
  const Size depth_, gates_;
  Size held_ = 0;
  Scratch zeros_;
  Scratch panels_;  // [panels, STEPS, SIZE, the panel's width]
  Scratch d_sums_;  // [STEPS, gates, SIZE]
  Scratch sums_;    // [blocks of gates, panels, ROWS, the panel's width]
};

// Takes one direction's steps in reverse, for one tile after another.
template <int Width>
class Backward {
  static constexpr int SIZE = Width * LANES, ROWS = block_rows(Width);

 public:
  Backward(const LstmLayer& layer, Size direction, const float* outputs, const float* d_outputs, float* d_inputs)
      : layer_(layer),
        outputs_(outputs),
        d_outputs_(d_outputs),
        d_inputs_(d_inputs),
        wanted_(layer.units + (d_inputs ? layer.features : 0)),
        count_(rounded_up(rounded_up(wanted_, ROWS) * 4 * layer.units, LANES)),
        weights_(count_),
        d_joined_(rounded_up(wanted_, ROWS) * SIZE),
        d_cells_(layer.units * SIZE),
        d_bias_(4 * layer.units * SIZE),
        d_kernel_(layer) {
    const Size units = layer.units, depth = layer.features + units;
    for (Size row = 0; row < wanted_; ++row) {
      const float* from = layer.kernel + (direction * depth + (row + layer.features) % depth) * 4 * units;
      float* to = weights_ + row / ROWS * ROWS * 4 * units + row % ROWS;
      for (Size unit = 0; unit < units; ++unit) {
        UNROLLED for (int gate = 0; gate < 4; ++gate) to[(4 * unit + gate) * ROWS] = from[gate * units + unit];
      }
    }
    if (layer.bfloat16) round_to_bfloat16(weights_, count_);
  }

  void step_backward(const Tile<Width>& tile, Size step, const float* tape) {
    const Size units = layer_.units;
    if (step == layer_.time - 1) {
      clear(d_joined_, units * SIZE);
      clear(d_cells_, units * SIZE);
    }
    transpose<true>(d_joined_, SIZE, d_outputs_ + tile.output_at(step), tile.output_stride(), tile.windows(), units);
    float* d_sums = d_kernel_.next(tile, step, outputs_);
    through_gates(tape, d_sums);
    if (layer_.bfloat16) round_to_bfloat16(d_sums, 4 * units * SIZE);
    Lookahead ahead = lookahead(tile, step, tape);
    for (Size row = 0; row < wanted_; row += ROWS) {
      Vector sums[ROWS][Width] = {};
      multiply_add(sums, weights_ + row * 4 * units, 1, ROWS, d_sums, SIZE, 4 * units, ahead);
      store_block(d_joined_ + row * SIZE, sums);
    }
    if (d_inputs_) {
      transpose<true>(d_inputs_ + tile.input_at(step), layer_.features, d_joined_ + units * SIZE, SIZE,
                      layer_.features, tile.windows());
    }
    if (step == 0) d_kernel_.add_up(tile);
  }

  void write(float* d_kernel, float* d_bias) const {
    d_kernel_.write(d_kernel);
    for (Size gate = 0; gate < 4 * layer_.units; ++gate) {
      float total = 0;
      for (int window = 0; window < SIZE; ++window) total += d_bias_[gate * SIZE + window];
      d_bias[gate % 4 * layer_.units + gate / 4] = total;
    }
  }

 private:
  Lookahead lookahead(const Tile<Width>& tile, Size step, const float* tape) const {
    const Size taped = TAPED * layer_.units * SIZE, inputs = tile.windows() * layer_.features;
    Lookahead ahead;
    if (step > 1) ahead.add(outputs_ + tile.output_at(step - 2), tile.output_span());
    if (step > 0) {
      ahead.add(layer_.stretch ? nullptr : tape - taped, taped);
      ahead.add(layer_.inputs + tile.input_at(step - 1), inputs);
      ahead.add(d_outputs_ + tile.output_at(step - 1), tile.output_span());
    }
    ahead.add(d_inputs_ ? d_inputs_ + tile.input_at(step) : nullptr, inputs);
    return ahead;
  }

  // From the gradients of the output and the cell to those of the gates' sums and of the cell before.
  void through_gates(const float* tape, float* d_sums) {
    for (Size unit = 0; unit < layer_.units; ++unit) {
      UNROLLED for (int lane = 0; lane < SIZE; lane += LANES) {
        const float* kept = tape + unit * TAPED * SIZE + lane;
        const Vector i = load(kept), f = load(kept + SIZE), g = load(kept + 2 * SIZE), o = load(kept + 3 * SIZE);
        const Vector before = load(kept + 4 * SIZE), squashed = tanh(next_cell(i, f, g, before));
        const Vector d_hidden = load(d_joined_ + unit * SIZE + lane);
        const Vector d_cell =
            load(d_cells_ + unit * SIZE + lane) + d_hidden * 0.5f * (o + 1.0f) * (1.0f - squashed * squashed);
        store(d_cells_ + unit * SIZE + lane, d_cell * 0.5f * (f + 1.0f));
        const Vector d_gates[] = {
            0.25f * d_cell * g * (1.0f - i * i),
            0.25f * d_cell * before * (1.0f - f * f),
            0.5f * d_cell * (i + 1.0f) * (1.0f - g * g),
            0.25f * d_hidden * squashed * (1.0f - o * o),
        };
        UNROLLED for (int gate = 0; gate < 4; ++gate) {
          const Size at = (4 * unit + gate) * SIZE + lane;
          store(d_sums + at, d_gates[gate]);
          store(d_bias_ + at, load(d_bias_ + at) + d_gates[gate]);
        }
      }
    }
  }

  const LstmLayer& layer_;
  const float *outputs_, *d_outputs_;
  float* d_inputs_;
  const Size wanted_, count_;
  Scratch weights_;   // [blocks of rows, 4 units, ROWS], the state's rows before the inputs'
  Scratch d_joined_;  // [rows, SIZE]
  Scratch d_cells_, d_bias_;
  WeightGradient<Width> d_kernel_;
};

template <int Width>
void from_whole_tape(const LstmLayer& layer, Size direction, const float* tape, Backward<Width>& backward) {
  constexpr int SIZE = Tile<Width>::SIZE;
  for (Size first = 0; first < layer.batch; first += SIZE) {
    const Tile<Width> tile{layer, direction, first};
    for (Size step = layer.time - 1; step >= 0; --step) {
      backward.step_backward(tile, step, tape + tile.tape_at() + step * TAPED * layer.units * SIZE);
    }
  }
}

// Computes the gates again, a stretch at a time, from the cells that were kept at the start of each.
template <int Width>
void in_stretches(const LstmLayer& layer, Size direction, const float* outputs, const float* cells,
                  Backward<Width>& backward) {
  constexpr int SIZE = Tile<Width>::SIZE;
  const Size state = layer.units * SIZE;
  Forward<Width> forward(layer, direction);
  Scratch tape(layer.stretch * TAPED * state);
  for (Size first = 0; first < layer.batch; first += SIZE) {
    const Tile<Width> tile{layer, direction, first};
    for (Size stretch = blocks_of(layer.time, layer.stretch) - 1; stretch >= 0; --stretch) {
      const Size start = stretch * layer.stretch, count = least(layer.stretch, layer.time - start);
      forward.restore(tile, start, outputs, cells + tile.tape_at() + stretch * state);
      for (Size n = 0; n < count; ++n) forward.step_forward(tile, start + n, tape + n * TAPED * state);
      for (Size n = count - 1; n >= 0; --n) backward.step_backward(tile, start + n, tape + n * TAPED * state);
    }
  }
}

template <int Width>
void lstm_backward(const LstmLayer& layer, const float* outputs, const float* tape, const float* d_outputs,
                   const LstmGradients& gradients) {
  const Size gates = 4 * layer.units;
  if (gradients.inputs) clear(gradients.inputs, layer.time * layer.batch * layer.features);
  for (Size direction = 0; direction < layer.directions; ++direction) {
    Backward<Width> backward(layer, direction, outputs, d_outputs, gradients.inputs);
    if (layer.stretch) {
      in_stretches(layer, direction, outputs, tape, backward);
    } else {
      from_whole_tape(layer, direction, tape, backward);
    }
    backward.write(gradients.kernel + direction * (layer.features + layer.units) * gates,
                   gradients.bias + direction * gates);
  }
}

}  // namespace
}  // namespace harjax
