// Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011), which is JAX's generator.
#pragma once

#include <cstdint>

#include "xla/ffi/api/ffi.h"

namespace harjax {
namespace {

namespace ffi = xla::ffi;
using Word = std::uint32_t;
using Words = ffi::Buffer<ffi::U32>;

// Encrypts the pair (0, counter) under a key of two words.
void encrypt(const Word* key, Word counter, Word* out) {
  constexpr int ROTATIONS[] = {13, 15, 26, 6, 17, 29, 16, 24};
  const Word keys[] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDAu};
  Word left = keys[0], right = counter + keys[1];
#pragma GCC unroll 20
  for (Word round = 1; round <= 20; ++round) {
    const int by = ROTATIONS[(round - 1) % 8];
    left += right;
    right = (right << by | right >> (32 - by)) ^ left;
    if (round % 4 == 0) {
      left += keys[round / 4 % 3];
      right += keys[(round / 4 + 1) % 3] + round / 4;
    }
  }
  out[0] = left, out[1] = right;
}

// `keys` is [..., 2], `counters` [..., count] and `pairs` [..., count, 2].
ffi::Error threefry(Words keys, Words counters, ffi::Result<Words> pairs) {
  const size_t count = counters.dimensions().back();
  for (size_t n = 0; n < counters.element_count(); ++n) {
    encrypt(keys.typed_data() + n / count * 2, counters.typed_data()[n], pairs->typed_data() + 2 * n);
  }
  return ffi::Error::Success();
}

}  // namespace

XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_threefry, threefry, ffi::Ffi::Bind().Arg<Words>().Arg<Words>().Ret<Words>());

}  // namespace harjax
