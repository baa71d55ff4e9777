// The LSTM's forward pass.
//
// Windows lie along the vectors, so that any number of units fills them. A block of registers holds the four
// gates of a few units for one tile of windows, and the gates are applied before anything goes to memory.
// A gate is held as a tanh: since sigmoid(z) = (tanh(z / 2) + 1) / 2, i, f and o stand for 2 sigmoid - 1.
#pragma once

#include "vectors.h"

namespace harjax {
namespace {

// What the tape keeps of a unit at a step: its four gates and the cell before it.
constexpr int TAPED = 5;

// One direction of one tile of windows, and where its values lie in the layer's arrays.
template <int Width>
struct Tile {
  static constexpr int SIZE = Width * LANES;
  const LstmLayer& layer;
  Size direction, first;

  Size windows() const { return least(SIZE, layer.batch - first); }
  Size output_stride() const { return layer.directions * layer.units; }
  // Steps count in the order in which the direction takes them.
  Size row(Size step) const { return (direction ? layer.time - 1 - step : step) * layer.batch + first; }
  Size input_at(Size step) const { return row(step) * layer.features; }
  Size output_at(Size step) const { return row(step) * output_stride() + direction * layer.units; }

  // What lies from the first window's outputs to the last one's, some of which is the other direction's.
  Size output_span() const { return (windows() - 1) * output_stride() + layer.units; }

  Size tape_at() const {
    Size rows = layer.stretch ? blocks_of(layer.time, layer.stretch) : layer.time * TAPED;
    return (direction * rounded_up(layer.batch, SIZE) + first) * rows * layer.units;
  }
};

INLINE Vector next_cell(Vector i, Vector f, Vector g, Vector cell) {
  return 0.5f * ((f + 1.0f) * cell + (i + 1.0f) * g);
}

// Takes one direction's steps, for one tile after another.
template <int Width>
class Forward {
  static constexpr int SIZE = Width * LANES, UNITS = block_rows(Width) / 4, ROWS = 4 * UNITS;

 public:
  Forward(const LstmLayer& layer, Size direction)
      : layer_(layer),
        depth_(layer.features + layer.units),
        count_(rounded_up(blocks_of(layer.units, UNITS) * depth_ * ROWS, LANES)),
        weights_(count_),
        bias_(rounded_up(layer.units, UNITS) * 4),
        joined_(depth_ * SIZE),
        hidden_(layer.units * SIZE),
        cells_(layer.units * SIZE) {
    const Size units = layer.units;
    const float* kernel = layer.kernel + direction * depth_ * 4 * units;
    for (Size unit = 0; unit < units; ++unit) {
      for (int gate = 0; gate < 4; ++gate) {
        const float scale = gate == 2 ? 1.0f : 0.5f;
        float* column = weights_ + unit / UNITS * depth_ * ROWS + unit % UNITS * 4 + gate;
        for (Size k = 0; k < depth_; ++k) column[k * ROWS] = scale * kernel[(k * 4 + gate) * units + unit];
        bias_[4 * unit + gate] = scale * layer.bias[(direction * 4 + gate) * units + unit];
      }
    }
    if (layer.bfloat16) round_to_bfloat16(weights_, count_);
  }

  // Starts a tile from a zero state.
  void reset() {
    clear(joined_, depth_ * SIZE);
    clear(hidden_, layer_.units * SIZE);
    clear(cells_, layer_.units * SIZE);
  }

  // Takes up the state as it was before `step`, from the outputs and the cells that were kept.
  void restore(const Tile<Width>& tile, Size step, const float* outputs, const float* cells) {
    reset();
    copy(cells_, cells, layer_.units * SIZE);
    if (step) transpose(hidden_, SIZE, outputs + tile.output_at(step - 1), tile.output_stride(), tile.windows(), layer_.units);
  }

  // Each is [units, SIZE].
  const float* hidden() const { return hidden_; }
  const float* cells() const { return cells_; }

  // Takes a step, and writes [units, TAPED, SIZE] to `tape` unless that is null.
  void step_forward(const Tile<Width>& tile, Size step, float* tape, Lookahead ahead = {}) {
    const Size features = layer_.features, units = layer_.units;
    transpose(joined_, SIZE, layer_.inputs + tile.input_at(step), features, tile.windows(), features);
    copy(joined_ + features * SIZE, hidden_, units * SIZE);
    if (layer_.bfloat16) round_to_bfloat16(joined_, depth_ * SIZE);
    float real[SIZE] = {};
    for (Size window = 0; window < tile.windows(); ++window) real[window] = layer_.real[tile.row(step) + window];

    for (Size first = 0; first < units; first += UNITS) {
      Vector sums[ROWS][Width];
      UNROLLED for (int r = 0; r < ROWS; ++r) {
        UNROLLED for (int v = 0; v < Width; ++v) sums[r][v] = bias_[4 * first + r] - Vector{};
      }
      multiply_add(sums, weights_ + first * 4 * depth_, 1, ROWS, joined_, SIZE, depth_, ahead);
      float block[ROWS * SIZE];
      store_block(block, sums);
      apply_gates(block, real, first, least(UNITS, units - first), tape);
    }
  }

 private:
  INLINE void apply_gates(float* block, const float* real, Size first, Size count, float* tape) {
    // Padding has shut gates, which clear the state and have no slope. So the backward pass needs no mask.
    for (Size r = 0; r < 4 * count; ++r) {
      UNROLLED for (int lane = 0; lane < SIZE; lane += LANES) {
        float* place = block + r * SIZE + lane;
        store(place, load(real + lane) > 0.0f ? tanh(load(place)) : Vector{} - 1.0f);
      }
    }
    for (Size unit = first; unit < first + count; ++unit, block += 4 * SIZE) {
      UNROLLED for (int lane = 0; lane < SIZE; lane += LANES) {
        Vector kept[TAPED];
        UNROLLED for (int gate = 0; gate < 4; ++gate) kept[gate] = load(block + gate * SIZE + lane);
        kept[4] = load(cells_ + unit * SIZE + lane);
        Vector cell = next_cell(kept[0], kept[1], kept[2], kept[4]);
        store(cells_ + unit * SIZE + lane, cell);
        store(hidden_ + unit * SIZE + lane, 0.5f * (kept[3] + 1.0f) * tanh(cell));
        if (tape) {
          UNROLLED for (int n = 0; n < TAPED; ++n) store(tape + (unit * TAPED + n) * SIZE + lane, kept[n]);
        }
      }
    }
  }

  const LstmLayer& layer_;
  const Size depth_, count_;
  Scratch weights_;  // [blocks of units, depth, ROWS]
  Scratch bias_;
  Scratch joined_;  // [depth, SIZE]: a step's inputs, and the output before it
  Scratch hidden_, cells_;
};

template <int Width>
void lstm_forward(const LstmLayer& layer, float* outputs, float* tape) {
  constexpr int SIZE = Tile<Width>::SIZE;
  const Size state = layer.units * SIZE;
  for (Size direction = 0; direction < layer.directions; ++direction) {
    Forward<Width> forward(layer, direction);
    for (Size first = 0; first < layer.batch; first += SIZE) {
      const Tile<Width> tile{layer, direction, first};
      float* own = tape ? tape + tile.tape_at() : nullptr;
      forward.reset();
      for (Size step = 0; step < layer.time; ++step) {
        if (own && layer.stretch && step % layer.stretch == 0) {
          copy(own + step / layer.stretch * state, forward.cells(), state);
        }
        float* taped = own && !layer.stretch ? own + step * TAPED * state : nullptr;
        Lookahead ahead;
        if (step + 1 < layer.time) {
          ahead.add(taped ? taped + TAPED * state : nullptr, TAPED * state);
          ahead.add(layer.inputs + tile.input_at(step + 1), tile.windows() * layer.features);
        }
        ahead.add(outputs + tile.output_at(step), tile.output_span());
        forward.step_forward(tile, step, taped, ahead);
        transpose(outputs + tile.output_at(step), tile.output_stride(), forward.hidden(), SIZE, layer.units,
                  tile.windows());
      }
    }
  }
}

}  // namespace
}  // namespace harjax
