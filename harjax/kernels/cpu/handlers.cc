// Offers the kernels to XLA. Any axes before an array's own are members of a stack, which run in turn.
#include <new>

#include "kernels.h"
#include "sums.h"
#include "xla/ffi/api/ffi.h"

#if HARJAX_KNOWS_BFLOAT16
#include <cpuid.h>
#endif

namespace harjax {
namespace {

namespace ffi = xla::ffi;
using Floats = ffi::Buffer<ffi::F32>;
using Flags = ffi::Buffer<ffi::PRED>;
using Counts = ffi::Buffer<ffi::S32>;
using Words = ffi::Buffer<ffi::U32>;
using Result = ffi::Result<Floats>;

// The numbers by which Python names the kinds of vector.
enum Vectors : Size { PORTABLE, AVX2, AVX512 };

Size widest_vectors() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl")) return AVX512;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return AVX2;
#endif
  return PORTABLE;
}

// AMD's and Intel's processors say so in the same bit. Compilers' own tests of it came later than the instruction.
bool has_dot_products() {
#if HARJAX_KNOWS_BFLOAT16
  unsigned a, b, c, d;
  static const bool has = widest_vectors() == AVX512 && __get_cpuid_count(7, 1, &a, &b, &c, &d) && (a >> 5 & 1);
  return has;
#else
  return false;
#endif
}

const Kernels& kernels(Size vectors) {
#if defined(__x86_64__)
  const Size usable = std::min(vectors, widest_vectors());
  if (usable != PORTABLE) return usable == AVX512 ? avx512 : avx2;
#endif
  return portable;
}

// The length of an axis, counted from the last, which is 1.
Size axis(const Floats& array, int from_end) { return array.dimensions()[array.dimensions().size() - from_end]; }

// Runs `work` for each member, handing it a function that finds the member's part of any array.
template <typename Work>
ffi::Error for_each_member(const Floats& stacked, int own_axes, Work work) {
  Size members = 1;
  for (size_t n = 0; n + own_axes < stacked.dimensions().size(); ++n) members *= stacked.dimensions()[n];
  try {
    for (Size member = 0; member < members; ++member) {
      work([&](const auto& array) {
        const Size count = array.element_count();
        return count ? array.typed_data() + member * (count / members) : nullptr;
      });
    }
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "Out of memory in the CPU kernel.");
  }
  return ffi::Error::Success();
}

void zero(Result array) { std::fill_n(array->typed_data(), array->element_count(), 0.0f); }

// The arguments that both passes of an LSTM begin with.
struct LstmArguments {
  Floats first, upper, biases, kept, inputs;
  Flags real;
  Counts extent;  // [2]: the member's units and layers
  Size vectors, stretch, pooling, threads;
  bool bfloat16;

  template <typename Own>
  LstmStack of(Own own) const {
    const Size width = axis(biases, 1) / 4;
    const Size units = std::clamp<Size>(own(extent)[0], 0, width), layers = std::clamp<Size>(own(extent)[1], 1, axis(biases, 3));
    return {axis(inputs, 3), axis(inputs, 2), axis(inputs, 1), axis(biases, 2), width, units, layers, stretch,
            Pooling{pooling}, bfloat16, has_dot_products(), threads,
            own(first), own(upper), own(biases), own(kept), own(inputs), own(real)};
  }
};

ffi::Error lstm_forward(Floats first, Floats upper, Floats biases, Floats kept, Floats inputs, Flags real, Counts extent,
                        Size vectors, Size stretch, Size pooling, Size threads, bool bfloat16, bool taping,
                        Result outputs, Result tape) {
  const LstmArguments given{first, upper, biases, kept, inputs, real, extent, vectors, stretch, pooling, threads, bfloat16};
  zero(outputs);
  return for_each_member(inputs, 3, [&](auto own) {
    kernels(vectors).lstm_forward(given.of(own), taping, own(*outputs), own(*tape));
  });
}

ffi::Error lstm_backward(Floats first, Floats upper, Floats biases, Floats kept, Floats inputs, Flags real, Counts extent,
                         Size vectors, Size stretch, Size pooling, Size threads, bool bfloat16, Floats tape,
                         Floats d_outputs, Result d_first, Result d_upper, Result d_biases, Result d_inputs,
                         Result workspace) {
  const LstmArguments given{first, upper, biases, kept, inputs, real, extent, vectors, stretch, pooling, threads, bfloat16};
  for (Result gradient : {d_first, d_upper, d_biases, d_inputs}) zero(gradient);
  return for_each_member(inputs, 3, [&](auto own) {
    kernels(vectors).lstm_backward(given.of(own), own(tape), own(d_outputs), workspace->typed_data(),
                                   {own(*d_first), own(*d_upper), own(*d_biases), own(*d_inputs)});
  });
}

// Runs `work(kernels, layer, own)` for each member. `steps` is the layer's inputs, or its hidden values.
template <typename Work>
ffi::Error for_each_norm(Floats weights, Flags real, Floats counts, Floats kept, Counts units, Floats steps,
                               Size vectors, bool recurs, Work work) {
  return for_each_member(steps, 3, [&](auto own) {
    const Size width = axis(steps, 1), used = std::clamp<Size>(*own(units), 0, width);
    const NormedLayer layer{axis(steps, 3), axis(steps, 2), width,       used,     recurs,
                            own(weights),   own(real),      own(counts), own(kept)};
    work(kernels(vectors), layer, own);
  });
}

ffi::Error norm_measure(Floats weights, Flags real, Floats counts, Floats kept, Counts units, Floats inputs,
                        Size vectors, bool recurs, Floats bias, Result hidden, Result sums) {
  return for_each_norm(weights, real, counts, kept, units, inputs, vectors, recurs, [&](auto& all, auto layer, auto own) {
    all.norm_measure(layer, own(bias), own(inputs), own(*hidden), own(*sums));
  });
}

ffi::Error norm_apply(Floats weights, Flags real, Floats counts, Floats kept, Counts units, Floats hidden,
                            Size vectors, bool recurs, Floats sums, Size full_batch, Result outputs, Result statistics) {
  return for_each_norm(weights, real, counts, kept, units, hidden, vectors, recurs, [&](auto& all, auto layer, auto own) {
    all.norm_apply(layer, own(hidden), own(sums), full_batch, own(*outputs), own(*statistics));
  });
}

ffi::Error norm_reduce(Floats weights, Flags real, Floats counts, Floats kept, Counts units, Floats hidden,
                         Size vectors, bool recurs, Floats sums, Floats d_outputs, Result d_norm) {
  return for_each_norm(weights, real, counts, kept, units, hidden, vectors, recurs, [&](auto& all, auto layer, auto own) {
    all.norm_reduce(layer, own(hidden), own(sums), own(d_outputs), own(*d_norm));
  });
}

ffi::Error norm_backward(Floats weights, Flags real, Floats counts, Floats kept, Counts units, Floats hidden,
                           Size vectors, bool recurs, Floats sums, Floats d_outputs, Floats d_norm, Result d_inputs,
                           Result d_weights) {
  return for_each_norm(weights, real, counts, kept, units, hidden, vectors, recurs, [&](auto& all, auto layer, auto own) {
    all.norm_backward(layer, own(hidden), own(sums), own(d_outputs), own(d_norm), own(*d_inputs), own(*d_weights));
  });
}

template <typename Own>
Convolution convolution(Own own, Floats kernel, Floats inputs, Size stride, Size before) {
  const Size features = axis(inputs, 1);
  return {axis(inputs, 3), axis(inputs, 2), features, axis(kernel, 2) / features, axis(kernel, 1), stride, before,
          own(kernel), own(inputs)};
}

ffi::Error convolution_forward(Floats kernel, Floats inputs, Size vectors, Size stride, Size before, Result outputs) {
  return for_each_member(inputs, 3, [&](auto own) {
    kernels(vectors).convolution_forward(convolution(own, kernel, inputs, stride, before), own(*outputs));
  });
}

ffi::Error convolution_backward(Floats kernel, Floats inputs, Size vectors, Size stride, Size before, Floats d_outputs,
                                Result d_kernel, Result d_inputs) {
  return for_each_member(inputs, 3, [&](auto own) {
    kernels(vectors).convolution_backward(convolution(own, kernel, inputs, stride, before), own(d_outputs),
                                          own(*d_kernel), own(*d_inputs));
  });
}

// `keys` is [..., 2], `counters` [..., count] and `pairs` [..., count, 2].
ffi::Error threefry(Words keys, Words counters, Size vectors, ffi::Result<Words> pairs) {
  const Size count = counters.dimensions().back();
  for (size_t key = 0; key < keys.element_count() / 2; ++key) {
    kernels(vectors).threefry(keys.typed_data() + 2 * key, counters.typed_data() + key * count, count,
                              pairs->typed_data() + 2 * key * count);
  }
  return ffi::Error::Success();
}

auto convolution_arguments() {
  return ffi::Ffi::Bind().Arg<Floats>().Arg<Floats>().Attr<Size>("vectors").Attr<Size>("stride").Attr<Size>("before");
}

auto lstm_arguments() {
  return ffi::Ffi::Bind()
      .Arg<Floats>().Arg<Floats>().Arg<Floats>().Arg<Floats>().Arg<Floats>().Arg<Flags>().Arg<Counts>()
      .Attr<Size>("vectors").Attr<Size>("stretch").Attr<Size>("pooling").Attr<Size>("threads").Attr<bool>("bfloat16");
}

auto norm_arguments() {
  return ffi::Ffi::Bind()
      .Arg<Floats>().Arg<Flags>().Arg<Floats>().Arg<Floats>().Arg<Counts>().Arg<Floats>()
      .Attr<Size>("vectors").Attr<bool>("recurs").Arg<Floats>();
}

}  // namespace

extern "C" Size harjax_widest_vectors() { return widest_vectors(); }
extern "C" Size harjax_tile(Size vectors, Size batch) { return kernels(vectors).tile(batch); }

XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_lstm_forward, lstm_forward,
                              lstm_arguments().Attr<bool>("taping").Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_lstm_backward, lstm_backward,
                              lstm_arguments()
                                  .Arg<Floats>().Arg<Floats>()
                                  .Ret<Floats>().Ret<Floats>().Ret<Floats>().Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_norm_measure, norm_measure, norm_arguments().Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_norm_apply, norm_apply,
                              norm_arguments().Attr<Size>("full_batch").Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_norm_reduce, norm_reduce, norm_arguments().Arg<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_norm_backward, norm_backward,
                              norm_arguments().Arg<Floats>().Arg<Floats>().Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_convolution_forward, convolution_forward, convolution_arguments().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_convolution_backward, convolution_backward,
                              convolution_arguments().Arg<Floats>().Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_threefry, threefry,
                              ffi::Ffi::Bind().Arg<Words>().Arg<Words>().Attr<Size>("vectors").Ret<Words>());

}  // namespace harjax
