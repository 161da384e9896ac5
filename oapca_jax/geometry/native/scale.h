// The running unit of learners/parts/scale.py, for a single run.
#pragma once

#include <array>

#include "products.h"

namespace oapca::OAPCA_SET {

// The root mean square of the entries, even if their squares overflow. Zero if not finite.
template <class L, class V = typename L::V>
Real<V> size_of(List<L> x, Index n, List<L> spare) {
  const V largest = clip(largest_entry(x, n), kTiny<V>, 1 / kTiny<V>);
  spare.fill(n, [&](Index c) { return x.many(c) / largest; });
  const Real<V> size = (largest * sqrt(dot(spare, spare, n) / all<V>(n)))[0];
  return size < kInfinity<V> ? size : 0;
}

template <class V>
class Window {
  using T = Real<V>;

 public:
  void load(const T* sizes) {
    copy(sizes, kWindow, ring_.data());
    oldest_ = 0;
    rank_all();
  }

  void store(T* sizes) const {
    copy(ring_.data() + oldest_, kWindow - oldest_, sizes);
    copy(ring_.data(), oldest_, sizes + kWindow - oldest_);
  }

  // Remember a size unless it is zero. Return the largest but three, or the median of a few.
  T unit_with(T size) {
    if (size > 0) {
      const T dropped = std::exchange(ring_[oldest_], size);
      oldest_ = (oldest_ + 1) % kWindow;
      if (dropped > 0 && dropped >= largest_.back()) {
        rank_all();
      } else {
        count_ -= dropped > 0 ? 1 : 0;
        rank(size);
      }
    }
    return largest_[count_ < 6 ? count_ / 2 : 3];
  }

 private:
  void rank_all() {
    count_ = 0;
    largest_ = {};
    for (const T size : ring_) rank(size);
  }

  OAPCA_INLINE void rank(T size) {
    count_ += size > 0 ? 1 : 0;
    if (size <= largest_.back()) return;
    for (T& held : largest_) {
      if (size > held) std::swap(size, held);
    }
  }

  std::array<T, kWindow> ring_;
  std::array<T, 4> largest_{};
  int oldest_ = 0, count_ = 0;
};

}  // namespace oapca::OAPCA_SET
