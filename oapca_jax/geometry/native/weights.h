// Normalise, share and cap, as in geometry/weights.py, on the logarithms of weights.
#pragma once

#include "elementary.h"
#include "lists.h"

namespace oapca::OAPCA_SET {

// There are n weights that sum to n − k. Those that are not listed equal the largest.
template <class L>
class Weights {
  using V = typename L::V;

 public:
  const List<L> logs;

  Weights(Arena& arena, Index listed, Index n, Index k)
      : logs(arena.list<L>(listed + 1)),
        terms_(arena.list<L>(listed)),
        listed_(listed),
        n_(n),
        k_(k) {}

  // ln((n − k)/n), the logarithm of a uniform weight.
  [[nodiscard]] V uniform() const { return all<V>(log_uniform_); }

  // Returns what it adds to each logarithm.
  V normalise(List<L> from, V largest) const {
    V shift;
    if (listed_ == n_) {
      terms_.fill(listed_, [&](Index i) { return exp(from.many(i) - largest); });
      shift = -log(terms_.sum(0, listed_) / all<V>(n_ - k_));
    } else {
      // A sum near n would hide k in its rounding. The deficits from 1 keep it.
      terms_.fill(listed_, [&](Index i) { return expm1(from.many(i) - largest); });
      shift = uniform() - log1p(terms_.sum(0, listed_) / all<V>(n_));
    }
    logs.fill(listed_, [&](Index i) { return from.many(i) - largest + shift; });
    return shift - largest;
  }

  // w ← shared + kept·w, given the logarithms of both.
  void share(V log_shared, V log_kept) const {
    logs.fill(listed_, [&](Index i) { return logaddexp(log_shared, log_kept + logs.many(i)); });
  }

  // w ← min(1, c·w), where c is the largest (j − k)/Sⱼ over the sums Sⱼ of the j smallest weights.
  // They must ascend.
  void cap() const {
    if (n_ - k_ == 1) return;
    const V pivot = logs.one(k_);
    const V safe = all<V>(Limits<V>::max_exponent * kLn2 / 2);
    terms_.fill(listed_, [&](Index i) { return exp(min(logs.many(i) - pivot, safe)); });
    V sum = terms_.sum(0, k_);
    V ratio{};
    for (Index j = k_; j < listed_; ++j) {
      sum += terms_.one(j);
      const V candidate = all<V>(j - k_ + 1) / sum;
      ratio = candidate > ratio ? candidate : ratio;
    }
    const V log_ratio = log(ratio);
    logs.fill(listed_, [&](Index i) {
      return min(log_ratio > pivot ? logs.many(i) - pivot + log_ratio : logs.many(i), V{});
    });
  }

 private:
  List<L> terms_;
  Index listed_, n_, k_;
  double log_uniform_ = __builtin_log1p(-static_cast<double>(k_) / static_cast<double>(n_));
};

}  // namespace oapca::OAPCA_SET
