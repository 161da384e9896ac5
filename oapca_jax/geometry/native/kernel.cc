// The kernel for one instruction set: from a call's rule, dtype and size to the code that plays it.
#include "kernel.h"

#include "tracker.h"

namespace oapca::OAPCA_SET {
namespace {

// Not inlined, so that no arithmetic moves outside the life of `FlushToZero`.
template <class Game>
__attribute__((noinline)) bool play_as(const Shape& shape, const Run* runs, int size) {
  Arena arena;
  static_cast<void>(Game(arena, shape, runs, size));
  if (!arena.allocate()) return false;
  Game(arena, shape, runs, size).play();
  return true;
}

template <class V, template <class> class Learner>
bool play_runs(const Shape& shape, const Run* runs, int size) {
  return size > 1 ? play_as<Player<Layout<V, true>, Learner>>(shape, runs, size)
                  : play_as<Player<Layout<V, false>, Learner>>(shape, runs, size);
}

template <class V>
bool play_with(const Shape& shape, const Run* runs, int size) {
  switch (shape.rule) {
    case Rule::kAdaptivePca:
      return play_runs<V, AdaptivePca>(shape, runs, size);
    case Rule::kFollowTheLeader:
      return play_runs<V, FollowTheLeader>(shape, runs, size);
    case Rule::kAutoPca:
      return play_as<Pool<V, true>>(shape, runs, Pool<V, true>::kEnd);
    case Rule::kTracker:
      return shape.fits_in_lanes() ? play_as<Tracker<V, true>>(shape, runs, size)
                                   : play_as<Tracker<V, false>>(shape, runs, size);
  }
  return false;
}

}  // namespace

bool play(const Shape& shape, const Run* runs, int size) noexcept {
  const FlushToZero flushing;
  return shape.is_double ? play_with<Doubles>(shape, runs, size)
                         : play_with<Floats>(shape, runs, size);
}

}  // namespace oapca::OAPCA_SET
