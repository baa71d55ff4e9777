// Where an LSTM's values lie, and which thread computes which.
//
// Windows lie along the vectors, so that any number of units fills them. A *tile* is one or two vectors of windows,
// and goes through all the layers before the next begins. Between layers, a sequence is [time, features, SIZE].
#pragma once

#include "products.h"
#include "team.h"
#include "transposing.h"

namespace harjax {
namespace {

// What the tape keeps of a unit at a step: its four gates and the cell before it.
constexpr int TAPED = 5;

// Divides a count into even parts, and returns where one begins.
constexpr Size part_start(Size count, Size part, Size parts) { return least(count, rounded_up(count * part / parts, 2)); }

// One thread's work in one layer: some units of one direction.
struct Share {
  const LstmStack& stack;
  const Size layer, direction, part, parts;
  Barrier& others;  // Of this direction.
  const Size features = layer ? stack.directions * stack.units : stack.features;
  const Size depth = features + stack.units;
  const Size first = part_start(stack.units, part, parts), units = part_start(stack.units, part + 1, parts) - first;

  bool is_top() const { return layer == stack.layers - 1; }
  // Steps count in the order in which the direction takes them.
  Size time_of(Size step) const { return direction ? stack.time - 1 - step : step; }
  // The first of these units, among the layer's outputs and in the caller's arrays.
  Size output() const { return direction * stack.units + first; }
  Size padded_output() const { return direction * stack.width + first; }

  // The place of this layer and direction in `first` or `upper`, or in their gradients.
  template <typename Pointer>
  Pointer kernel(Pointer of_first, Pointer of_upper) const {
    const Size size = ((layer ? stack.directions * stack.width : stack.features) + stack.width) * 4 * stack.width;
    return layer ? of_upper + ((layer - 1) * stack.directions + direction) * size : of_first + direction * size;
  }
  Size bias_at() const { return (layer * stack.directions + direction) * 4 * stack.width; }

  // The kernel's row for term `k` of a gate's sum: the inputs, and then the state. It steps over the padding.
  Size row_at(Size k) const {
    const Size gaps = layer ? (k >= stack.units) + (k >= 2 * stack.units) : 0;
    return (k + gaps * (stack.width - stack.units)) * 4 * stack.width;
  }
  // The kernel's column for a gate. Here gates are numbered unit by unit.
  Size column_of(Size gate) const { return (gate & 3) * stack.width + (gate >> 2); }
};

// Some windows, and their part of the tape.
template <int Width>
struct Tile {
  static constexpr int SIZE = Width * LANES;
  const LstmStack& stack;
  const Size first;
  const bool taping;
  float* const tape;

  Size windows() const { return least(SIZE, stack.batch - first); }
  Size row(Size time) const { return time * stack.batch + first; }

  // What a layer reads at a time. The layer past the last one reads the outputs.
  float* inputs(Size layer, Size time) const {
    if (!layer) return start() + time * stack.features * SIZE;
    return of_layer(layer - 1) + time * outputs() * SIZE;
  }
  float* hidden(const Share& share, Size step) const {
    return inputs(share.layer + 1, share.time_of(step)) + share.direction * stack.units * SIZE;
  }
  // What is taped of a share's units: [units, TAPED, SIZE] for each step, or [units, SIZE] for each stretch.
  float* record(const Share& share, Size index) const {
    const Size before = (share.direction * stack.units + share.first) * rows();
    return of_layer(share.layer) + (outputs() * stack.time + before + index * share.units * (stack.stretch ? 1 : TAPED)) * SIZE;
  }

  // Fetches a share's record of a step, if there is one.
  Lookahead lookahead(const Share& share, Size step, Size turns) const {
    const bool exists = taping && !stack.stretch && step >= 0 && step < stack.time;
    return {exists ? record(share, step) : tape, exists * TAPED * share.units * SIZE, turns};
  }

  // Writes 1 for each window that has a sample at a time, and 0 for the rest.
  void real(float (&to)[SIZE], Size time) const {
    const bool* from = stack.real + row(time);
    if (windows() == SIZE) {
      _Pragma("omp simd") for (int window = 0; window < SIZE; ++window) to[window] = reinterpret_cast<const char*>(from)[window];
    } else {
      for (Size window = 0; window < SIZE; ++window) to[window] = window < windows() && from[window];
    }
  }

  // Writes what dropout multiplies some outputs of a layer by, [count, SIZE]. `output` counts the padding too.
  void dropout(float* to, Size layer, Size output, Size count) const {
    const Size stride = stack.directions * stack.width;
    for (Size at = 0; at < count * SIZE; at += LANES) store(to + at, Vector{} + 1.0f);
    if (stack.kept) transpose(to, SIZE, stack.kept + (layer * stack.batch + first) * stride + output, stride, windows(), count);
  }

 private:
  Size outputs() const { return stack.directions * stack.units; }
  Size rows() const { return !taping ? 0 : stack.stretch ? blocks_of(stack.time, stack.stretch) : TAPED * stack.time; }
  Size before(Size layer) const { return stack.time * stack.features + layer * outputs() * (stack.time + rows()); }
  float* start() const { return tape + taping * first * before(stack.layers); }
  float* of_layer(Size layer) const { return start() + before(layer) * SIZE; }
};

// Lays out the terms of a step's sums, [depth, SIZE]: the inputs after dropout, and then the output before it.
template <int Width>
class Terms {
  static constexpr int SIZE = Width * LANES;

 public:
  Terms(const Share& share, Arena& passing) : share_(share), kept_(passing.take(share.features * SIZE)) {}

  void begin(const Tile<Width>& tile) {
    const LstmStack& stack = share_.stack;
    for (Size direction = 0; direction < stack.directions && drops(); ++direction) {
      tile.dropout(kept_ + direction * stack.units * SIZE, share_.layer - 1, direction * stack.width, stack.units);
    }
  }

  void write(float* to, const Tile<Width>& tile, Size step) const {
    const Size inputs = share_.features * SIZE, state = share_.stack.units * SIZE;
    const float* from = tile.inputs(share_.layer, share_.time_of(step));
    if (drops()) {
      for (Size at = 0; at < inputs; at += LANES) store(to + at, load(from + at) * load(kept_ + at));
    } else {
      copy(to, from, inputs);
    }
    step ? copy(to + inputs, tile.hidden(share_, step - 1), state) : clear(to + inputs, state);
  }

 private:
  bool drops() const { return share_.layer && share_.stack.kept; }

  const Share& share_;
  float* const kept_;
};

// The threads of one call. Each has memory that lasts from tile to tile, and memory that its layers use in turn.
template <typename Worker>
class Crew {
 public:
  explicit Crew(const LstmStack& stack) : stack_(stack), parts_(most(1, stack.threads / stack.directions)) {}

  // Calls `for_tile(first, rank, layers)` in each thread, for each tile. `layers(order, use)` calls `use(worker)` for
  // each of the thread's shares, from the bottom up or for an order of -1 from the top down, and waits for the other
  // threads after each layer. A worker is made anew each time, over the same memory, from a share and two arenas.
  template <typename ForTile, typename... More>
  void run(Size tile_size, ForTile for_tile, const More&... more) {
    Size lasting_size = 0, passing_size = 0;
    for (Size rank = 0; rank < stack_.threads; ++rank) {
      Arena lasting;
      for (Size layer = 0; layer < stack_.layers; ++layer) {
        for_shares(rank, layer, [&](const Share& share) {
          Arena passing;
          Worker(share, lasting, passing, more...);
          passing_size = most(passing_size, passing.used());
        });
      }
      lasting_size = most(lasting_size, lasting.used());
    }
    const Scratch memory(stack_.threads * (lasting_size + passing_size));
    in_threads(stack_.threads, [&](Size rank) {
      float* own = memory + rank * (lasting_size + passing_size);
      const auto layers = [&](Size order, auto use) {
        Arena lasting(own);
        for (Size done = 0; done < stack_.layers; ++done) {
          for_shares(rank, order > 0 ? done : stack_.layers - 1 - done, [&](const Share& share) {
            Arena passing(own + lasting_size);
            Worker worker(share, lasting, passing, more...);
            use(worker);
          });
          meet();
        }
      };
      for (Size first = 0; first < stack_.batch; first += tile_size) for_tile(first, rank, layers);
    });
  }

  void meet() { everyone_.wait_for(stack_.threads); }

 private:
  template <typename Use>
  void for_shares(Size rank, Size layer, Use use) {
    for (Size direction = 0; direction < stack_.directions; ++direction) {
      if (stack_.threads == 1 || direction == rank / parts_) {
        use(Share{stack_, layer, direction, rank % parts_, parts_, of_direction_[direction]});
      }
    }
  }

  const LstmStack& stack_;
  const Size parts_;
  Barrier everyone_, of_direction_[2];
};

}  // namespace
}  // namespace harjax
