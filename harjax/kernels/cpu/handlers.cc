// Offers the kernels to XLA. Any axes before an array's own are members of a stack, which run in turn.
#include <new>

#include "kernels.h"
#include "sums.h"
#include "threefry.h"
#include "xla/ffi/api/ffi.h"

namespace harjax {
namespace {

namespace ffi = xla::ffi;
using Floats = ffi::Buffer<ffi::F32>;
using Flags = ffi::Buffer<ffi::PRED>;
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

template <typename Own>
LstmLayer lstm_layer(Own own, Floats kernel, Floats bias, Floats inputs, Flags real, Size stretch, bool bfloat16) {
  return {axis(inputs, 3), axis(inputs, 2), axis(inputs, 1), axis(bias, 1) / 4, axis(bias, 2), stretch, bfloat16,
          own(kernel),     own(bias),       own(inputs),     own(real)};
}

ffi::Error lstm_forward(Floats kernel, Floats bias, Floats inputs, Flags real, Size vectors, Size stretch,
                        bool bfloat16, Result outputs, Result tape) {
  return for_each_member(inputs, 3, [&](auto own) {
    kernels(vectors).lstm_forward(lstm_layer(own, kernel, bias, inputs, real, stretch, bfloat16), own(*outputs),
                                  own(*tape));
  });
}

ffi::Error lstm_backward(Floats kernel, Floats bias, Floats inputs, Flags real, Size vectors, Size stretch,
                         bool bfloat16, Floats outputs, Floats tape, Floats d_outputs, Result d_kernel,
                         Result d_bias, Result d_inputs) {
  return for_each_member(inputs, 3, [&](auto own) {
    kernels(vectors).lstm_backward(lstm_layer(own, kernel, bias, inputs, real, stretch, bfloat16), own(outputs),
                                   own(tape), own(d_outputs), {own(*d_kernel), own(*d_bias), own(*d_inputs)});
  });
}

template <typename Own>
Convolution convolution(Own own, Floats kernel, Floats inputs, Size stride, Size before, bool bfloat16) {
  return {axis(inputs, 3), axis(inputs, 2), axis(inputs, 1), axis(kernel, 2) / axis(inputs, 1), axis(kernel, 1),
          stride,          before,          bfloat16,        own(kernel),                       own(inputs)};
}

ffi::Error convolution_forward(Floats kernel, Floats inputs, Size vectors, Size stride, Size before, bool bfloat16,
                               Result outputs) {
  return for_each_member(inputs, 3, [&](auto own) {
    kernels(vectors).convolution_forward(convolution(own, kernel, inputs, stride, before, bfloat16), own(*outputs));
  });
}

ffi::Error convolution_backward(Floats kernel, Floats inputs, Size vectors, Size stride, Size before, bool bfloat16,
                                Floats d_outputs, Result d_kernel, Result d_inputs) {
  return for_each_member(inputs, 3, [&](auto own) {
    kernels(vectors).convolution_backward(convolution(own, kernel, inputs, stride, before, bfloat16), own(d_outputs),
                                          own(*d_kernel), own(*d_inputs));
  });
}

auto convolution_arguments() {
  return ffi::Ffi::Bind()
      .Arg<Floats>().Arg<Floats>()
      .Attr<Size>("vectors").Attr<Size>("stride").Attr<Size>("before").Attr<bool>("bfloat16");
}

auto lstm_arguments() {
  return ffi::Ffi::Bind()
      .Arg<Floats>().Arg<Floats>().Arg<Floats>().Arg<Flags>()
      .Attr<Size>("vectors").Attr<Size>("stretch").Attr<bool>("bfloat16");
}

}  // namespace

extern "C" Size harjax_widest_vectors() { return widest_vectors(); }
extern "C" Size harjax_tile(Size vectors, Size batch) { return kernels(vectors).tile(batch); }

XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_lstm_forward, lstm_forward, lstm_arguments().Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_lstm_backward, lstm_backward,
                              lstm_arguments()
                                  .Arg<Floats>().Arg<Floats>().Arg<Floats>()
                                  .Ret<Floats>().Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_convolution_forward, convolution_forward, convolution_arguments().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_convolution_backward, convolution_backward,
                              convolution_arguments().Arg<Floats>().Ret<Floats>().Ret<Floats>());

}  // namespace harjax
