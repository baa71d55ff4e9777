// Threads that share one call of a kernel. They live for that call alone, which is long beside starting them.
#pragma once

#include <pthread.h>
#include <sched.h>

#include "vectors.h"

namespace harjax {
namespace {

constexpr Size MOST_THREADS = 64;

// Holds threads until all have come. They meet at every step, far too often to sleep.
class alignas(64) Barrier {
 public:
  void wait_for(Size threads) {
    if (threads == 1) return;
    const Size round = __atomic_load_n(&round_, __ATOMIC_ACQUIRE);
    if (__atomic_add_fetch(&arrived_, 1, __ATOMIC_ACQ_REL) == threads) {
      __atomic_store_n(&arrived_, 0, __ATOMIC_RELAXED);
      __atomic_store_n(&round_, round + 1, __ATOMIC_RELEASE);
    }
    // One that is this late probably has no core, and needs ours.
    for (Size spins = 0; __atomic_load_n(&round_, __ATOMIC_ACQUIRE) == round; ++spins) {
      if (spins > 2000) sched_yield();
    }
  }

 private:
  Size arrived_ = 0, round_ = 0;
};

// Calls `work(rank)` in each of so many threads, of which the caller's is the first. `work` must not throw.
template <typename Work>
void in_threads(Size threads, Work work) {
  enum Signal { WAIT, GO, GIVE_UP } signal = WAIT;
  struct Helper {
    Work* work;
    Signal* signal;
    Size rank;
    pthread_t thread;
  } helpers[MOST_THREADS];
  const auto help = [](void* given) -> void* {
    const Helper& own = *static_cast<Helper*>(given);
    while (__atomic_load_n(own.signal, __ATOMIC_ACQUIRE) == WAIT) sched_yield();
    if (*own.signal == GO) (*own.work)(own.rank);
    return nullptr;
  };
  Size started = 1;
  for (; started < threads; ++started) {
    helpers[started] = {&work, &signal, started, {}};
    if (pthread_create(&helpers[started].thread, nullptr, help, &helpers[started])) break;
  }
  // Nobody begins unless everybody can, or they would wait for ever for one that never started.
  __atomic_store_n(&signal, started == threads ? GO : GIVE_UP, __ATOMIC_RELEASE);
  if (started == threads) work(0);
  for (Size rank = 1; rank < started; ++rank) pthread_join(helpers[rank].thread, nullptr);
  if (started < threads) throw std::bad_alloc();
}

}  // namespace
}  // namespace harjax
