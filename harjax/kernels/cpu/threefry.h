// Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011), which is JAX's generator.
#pragma once

#include "vectors.h"

namespace harjax {
namespace {

// Encrypts the pair (0, counter) in each lane, under a key of two words.
INLINE void encrypt(const Word* key, Bits counters, Bits& left, Bits& right) {
  constexpr int ROTATIONS[] = {13, 15, 26, 6, 17, 29, 16, 24};
  const Word keys[] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDAu};
  left = Bits{} + keys[0], right = counters + keys[1];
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
}

void threefry(const Word* key, const Word* counters, Size count, Word* pairs) {
  for (Size first = 0; first < count; first += LANES) {
    const Size lanes = least(LANES, count - first);
    Bits own{}, left, right;
    lanes == LANES ? std::memcpy(&own, counters + first, sizeof own) : std::memcpy(&own, counters + first, lanes * sizeof(Word));
    encrypt(key, own, left, right);
    for (Size lane = 0; lane < lanes; ++lane, pairs += 2) pairs[0] = left[lane], pairs[1] = right[lane];
  }
}

}  // namespace
}  // namespace harjax
