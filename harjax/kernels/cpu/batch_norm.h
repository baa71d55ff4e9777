// Batch norm, with the IndRNN's recurrence before it or a ReLU after it. Units lie along the vectors.
//
// `sums` is [2 width + 2]: over the real samples, the `hidden` values less the running mean, the squares of that, and then
// the counts of those samples and of their windows. `d_norm` is [2, width]: the gradients of the norm's scale and bias.
#pragma once

#include "vectors.h"

namespace harjax {
namespace {

enum NormWeights { RECURRENT, SCALE, BIAS, MEAN, VARIANCE };

// Calls `visit(get, unit)` for a vector of units at a time, and then for single ones. `get(row)` loads those units.
template <typename Visit>
INLINE void for_units(Size count, Visit visit) {
  Size unit = 0;
  for (; unit + LANES <= count; unit += LANES) visit([=](const float* row) { return load(row + unit); }, unit);
  for (; unit < count; ++unit) visit([=](const float* row) { return row[unit]; }, unit);
}

// Unlike a maximum, this keeps a NaN.
template <typename Type>
INLINE Type rectified(Type value) {
  return value < Type{} ? Type{} : value;
}

// What the norm does to each unit, given the sums of all the devices.
struct Norm {
  Norm(const NormedLayer& layer, const float* sums)
      : memory(4 * layer.width),
        mean(memory), variance(mean + layer.width), inverse(variance + layer.width), gain(inverse + layer.width),
        bias(layer.weights + BIAS * layer.width), rectifies(!layer.recurs),
        samples(layer.counts && sums[2 * layer.width] > 1 ? sums[2 * layer.width] : 1) {
    for (Size unit = 0; unit < layer.units; ++unit) {
      const float* own = layer.weights + unit;
      const float shift = layer.counts ? sums[unit] / samples : 0;
      const float spread = layer.counts ? sums[layer.width + unit] / samples - shift * shift : own[VARIANCE * layer.width];
      mean[unit] = own[MEAN * layer.width] + shift;
      variance[unit] = spread < 0 ? 0 : spread;
      inverse[unit] = 1 / __builtin_sqrtf(variance[unit] + 1e-5f);
      gain[unit] = own[SCALE * layer.width] * inverse[unit];
    }
  }

  const Scratch memory;
  float *const mean, *const variance, *const inverse, *const gain;
  const float* const bias;
  const bool rectifies;
  const float samples;
};

// The same by value, so that a loop which stores floats need not load it again.
struct Affine {
  Affine(const Norm& norm) : mean(norm.mean), gain(norm.gain), bias(norm.bias), rectifies(norm.rectifies) {}

  template <typename Get, typename Type>
  INLINE Type operator()(Get get, Type hidden) const {
    const Type normed = (hidden - get(mean)) * get(gain) + get(bias);
    return rectifies ? rectified(normed) : normed;
  }

  // Takes a gradient back through the ReLU, if there is one.
  template <typename Get, typename Type>
  INLINE Type let_through(Get get, Type hidden, Type d_output) const {
    if (!rectifies) return d_output;
    return (*this)(get, hidden) > Type{} ? d_output : Type{};
  }

  const float *mean, *gain, *bias;
  bool rectifies;
};

// How much a sample counts in the batch's statistics.
float weight_of(const NormedLayer& layer, Size time, Size window) {
  return layer.counts && layer.real[time * layer.batch + window] ? layer.counts[window] : 0;
}

// Calls `visit(window, offset)` for the rows of a step. What it adds to `partial` goes to `totals` in one piece,
// which keeps a long sum exact.
template <typename Visit>
INLINE void for_rows(const NormedLayer& layer, Size time, float* partial, float* totals, Visit visit) {
  clear(partial, 2 * layer.width);
  for (Size window = 0; window < layer.batch; ++window) visit(window, (time * layer.batch + window) * layer.width);
  add(totals, partial, 2 * layer.width);
}

void norm_measure(const NormedLayer& layer, const float* bias, const float* inputs, float* hidden, float* sums) {
  const Size width = layer.width;
  const Scratch partial(2 * width), zeros(width);
  float *first = partial, *second = first + width;
  const float *recurrent = layer.weights, *centre = layer.weights + MEAN * width;
  clear(sums, 2 * width + 2);
  for (Size time = 0; time < layer.time; ++time) {
    for_rows(layer, time, partial, sums, [&](Size window, Size at) {
      const float *last = time ? hidden + at - layer.batch * width : zeros, weight = weight_of(layer, time, window);
      sums[2 * width] += weight;
      for_units(layer.units, [=, recurs = layer.recurs](auto get, Size unit) {
        auto output = get(inputs + at) + get(bias);
        if (recurs) output = rectified(output + get(recurrent) * get(last));
        const auto centred = output - get(centre);
        store(hidden + at + unit, output);
        store(first + unit, get(first) + weight * centred);
        store(second + unit, get(second) + weight * centred * centred);
      });
    });
  }
  for (Size window = 0; window < layer.batch && layer.counts; ++window) sums[2 * width + 1] += layer.counts[window];
}

// `statistics` is [2, width]: the running mean and variance after this batch.
void norm_apply(const NormedLayer& layer, const float* hidden, const float* sums, Size full_batch, float* outputs,
                      float* statistics) {
  const Size width = layer.width;
  const Norm norm(layer, sums);
  const Affine affine(norm);
  for (Size row = 0; row < layer.time * layer.batch; ++row) {
    const float *from = hidden + row * width, *kept = layer.kept + row % layer.batch * width;
    float* to = outputs + row * width;
    for_units(layer.units, [=](auto get, Size unit) { store(to + unit, affine(get, get(from)) * get(kept)); });
    if (layer.units < width) clear(to + layer.units, width - layer.units);
  }
  // A short last batch moves the running statistics in proportion to its size.
  const float rate = 0.1f * sums[2 * width + 1] / full_batch;
  copy(statistics, layer.weights + MEAN * width, 2 * width);
  for (Size unit = 0; unit < layer.units; ++unit) {
    statistics[unit] += rate * (norm.mean[unit] - statistics[unit]);
    statistics[width + unit] += rate * (norm.variance[unit] - statistics[width + unit]);
  }
}

void norm_reduce(const NormedLayer& layer, const float* hidden, const float* sums, const float* d_outputs,
                   float* d_norm) {
  const Size width = layer.width;
  const Norm norm(layer, sums);
  const Scratch partial(2 * width);
  float *d_scale = partial, *d_bias = d_scale + width;
  const Affine affine(norm);
  clear(d_norm, 2 * width);
  for (Size time = 0; time < layer.time; ++time) {
    for_rows(layer, time, partial, d_norm, [&](Size window, Size at) {
      const float* kept = layer.kept + window * width;
      for_units(layer.units, [=](auto get, Size unit) {
        const auto d_output = affine.let_through(get, get(hidden + at), get(d_outputs + at) * get(kept));
        store(d_scale + unit, get(d_scale) + d_output * (get(hidden + at) - get(affine.mean)));
        store(d_bias + unit, get(d_bias) + d_output);
      });
    });
  }
  for (Size unit = 0; unit < layer.units; ++unit) d_norm[unit] *= norm.inverse[unit];
}

// `d_weights` is [2, width]: the gradients of the recurrent weights and of the inputs' bias.
void norm_backward(const NormedLayer& layer, const float* hidden, const float* sums, const float* d_outputs,
                     const float* d_norm, float* d_inputs, float* d_weights) {
  const Size width = layer.width;
  const Norm norm(layer, sums);
  const Scratch partial(2 * width), zeros(width), of_statistics(2 * width);
  float *d_recurrent = partial, *d_bias = d_recurrent + width, *by_mean = of_statistics, *by_variance = by_mean + width;
  const float *recurrent = layer.weights, *mean = norm.mean, *gain = norm.gain;
  const Affine affine(norm);
  for (Size unit = 0; unit < layer.units; ++unit) {
    by_mean[unit] = -gain[unit] * d_norm[width + unit] / norm.samples;
    by_variance[unit] = -gain[unit] * norm.inverse[unit] * d_norm[unit] / norm.samples;
  }
  clear(d_weights, 2 * width);
  for (Size time = layer.time - 1; time >= 0; --time) {
    for_rows(layer, time, partial, d_weights, [&](Size window, Size at) {
      const float* d_next = time + 1 < layer.time ? d_inputs + at + layer.batch * width : zeros;
      const float *kept = layer.kept + window * width, weight = weight_of(layer, time, window);
      for_units(layer.units, [=, recurs = layer.recurs](auto get, Size unit) {
        const auto output = get(hidden + at), zero = decltype(output){};
        const auto through_statistics = get(by_mean) + get(by_variance) * (output - get(mean));
        auto d_input = affine.let_through(get, output, get(d_outputs + at) * get(kept)) * get(gain);
        d_input += weight * through_statistics;
        if (recurs) {
          d_input = output > zero ? d_input + get(recurrent) * get(d_next) : zero;
          store(d_recurrent + unit, get(d_recurrent) + get(d_next) * output);
        }
        store(d_bias + unit, get(d_bias) + d_input);
        store(d_inputs + at + unit, d_input);
      });
      if (layer.units < width) clear(d_inputs + at + layer.units, width - layer.units);
    });
  }
}

}  // namespace
}  // namespace harjax
