// A sum over the CPU devices of one process, for the few values that batch norm and a small network exchange.
//
// XLA's own puts a waiting device to sleep, and waking it takes longer than many a layer. Here it spins for a
// while first. If the others are slower than that, it hands its thread back, since they may need it.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <map>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "xla/ffi/api/ffi.h"

namespace harjax {
namespace {

namespace ffi = xla::ffi;
using Floats = ffi::Buffer<ffi::F32>;

using Clock = std::chrono::steady_clock;

struct Guest {
  const float* values;
  float* total;
  ffi::Promise served;
};

struct Meeting {
  std::map<std::int32_t, Guest> guests;  // By device, so that the order of the sum is always the same.
  std::atomic<bool> over{false};
  const Clock::time_point began = Clock::now();
};

std::mutex turn;
// By the execution that the devices share, and the place in its program.
std::map<std::pair<std::int64_t, std::int64_t>, std::shared_ptr<Meeting>> meetings;

// A piece at a time, so that each array goes through the cache once.
void serve(Meeting& meeting, size_t count) {
  constexpr size_t PIECE = 2048;
  for (size_t first = 0; first < count; first += PIECE) {
    const size_t size = std::min(PIECE, count - first);
    float total[PIECE];
    std::fill_n(total, size, 0.0f);
    for (auto& [device, guest] : meeting.guests) {
      for (size_t n = 0; n < size; ++n) total[n] += guest.values[first + n];
    }
    for (auto& [device, guest] : meeting.guests) std::copy_n(total, size, guest.total + first);
  }
  for (auto& [device, guest] : meeting.guests) guest.served.SetAvailable();
  meeting.over.store(true, std::memory_order_release);
}

ffi::Future sum(ffi::RunId run, Floats values, ffi::Buffer<ffi::S32> device, std::int64_t place,
                std::int64_t devices, std::int64_t patience_us, ffi::Result<Floats> total) {
  ffi::Promise served;
  ffi::Future answer(served);
  std::shared_ptr<Meeting> meeting;
  bool last;
  {
    std::lock_guard lock(turn);
    auto entry = meetings.try_emplace({run.run_id, place}, std::make_shared<Meeting>()).first;
    meeting = entry->second;
    meeting->guests.emplace(*device.typed_data(), Guest{values.typed_data(), total->typed_data(), served});
    last = static_cast<std::int64_t>(meeting->guests.size()) == devices;
    if (last) meetings.erase(entry);
  }
  if (last) serve(*meeting, values.element_count());
  const auto deadline = Clock::now() + std::chrono::microseconds(patience_us);
  while (!meeting->over.load(std::memory_order_acquire) && Clock::now() < deadline) {
    std::this_thread::yield();
  }
  return answer;
}

}  // namespace

// Fails the sums that have waited this long. It is called once a device is known to have failed, and so will never come.
extern "C" void harjax_abandon_sums(std::int64_t milliseconds) {
  std::vector<std::shared_ptr<Meeting>> stale;
  {
    std::lock_guard lock(turn);
    for (auto entry = meetings.begin(); entry != meetings.end();) {
      const bool is_stale = Clock::now() - entry->second->began > std::chrono::milliseconds(milliseconds);
      if (is_stale) stale.push_back(entry->second);
      entry = is_stale ? meetings.erase(entry) : std::next(entry);
    }
  }
  for (auto& meeting : stale) {
    for (auto& [device, guest] : meeting->guests) {
      guest.served.SetError(ffi::Error(ffi::ErrorCode::kAborted, "Another device has failed."));
    }
  }
}

XLA_FFI_DEFINE_HANDLER_SYMBOL(harjax_sum, sum,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::RunId>().Arg<Floats>().Arg<ffi::Buffer<ffi::S32>>()
                                  .Attr<std::int64_t>("place").Attr<std::int64_t>("devices")
                                  .Attr<std::int64_t>("patience_us")
                                  .Ret<Floats>());

}  // namespace harjax
