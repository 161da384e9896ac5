// The two learners' `update`, on a row that has been split. The caller rotates the basis.
#pragma once

#include <array>

#include "spectrum.h"
#include "weights.h"

namespace oapca::OAPCA_SET {

// learners/paper/adaptive_pca.py, with the certificate that it keeps.
template <class L>
class AdaptivePca {
  using V = typename L::V;
  static constexpr int kTieRoundings = 16, kCertificateRoundings = 8;

 public:
  // The certificate's latest, overall and carry.
  std::array<V, 3> carried{};

  AdaptivePca(Arena& arena, const Shape& shape, Index listed)
      : k_(shape.k), costs_(arena.list<L>(listed)), weights_(arena, listed, shape.n, shape.k) {}

  void set(const std::array<V, 3>& settings) {
    const auto [eta, alpha, floor] = settings;
    eta_ = eta;
    log_shared_ = log(alpha) + weights_.uniform();
    log_kept_ = log1p(-alpha);
    log_floor_ = log(floor);
  }

  // Returns loss, components_loss, discarded, certificate and potential.
  std::array<V, 5> update(const Spectrum<L>& s) {
    const Index m = s.m;
    costs_.fill(m + 1, [&](Index i) {
      return exp(s.values.many(i)) * (s.coordinates.many(i) * s.coordinates.many(i));
    });
    const V loss = costs_.sum(0, m + 1) * s.size * s.size;
    const V potential = -(s.values.sum(0, m) + all<V>(s.n - m) * s.values.one(m));

    s.downdate(s.values, eta_, s.size);
    weights_.normalise(s.lowered);
    weights_.share(log_shared_, log_kept_);
    weights_.cap();
    const List<L> next = weights_.logs;
    next.fill(s.listed, [&](Index i) { return max(next.many(i), log_floor_); });
    const V discarded = restore_sum(s);
    s.merge(next);

    extend(potential / eta_, loss - least_lift(s, potential) / eta_, s.is_valid);
    const auto paid = [&](V value) { return s.is_valid ? value : V{}; };
    return {paid(loss), paid(s.beyond(k_)), paid(discarded), carried[1], potential};
  }

 private:
  // `merge_weight`: scale the weights for what the merge will add to them, and return that.
  [[nodiscard]] V restore_sum(const Spectrum<L>& s) const {
    const List<L> next = weights_.logs;
    const V tail = next.one(s.listed - 1);
    if (!any(next.one(s.m) != tail)) return V{};
    V added = -exp(tail) * expm1(next.one(s.m) - tail);
    added = added <= kTieRoundings * kEps<V> ? V{} : added;
    const V surplus = log1p(added / all<V>(s.n - k_));
    next.fill(s.listed, [&](Index i) { return next.many(i) - surplus; });
    return added;
  }

  // `least_lift`, less `lift_rounding`.
  [[nodiscard]] V least_lift(const Spectrum<L>& s, V potential) const {
    const Index m = s.m;
    costs_.fill(m + 1, [&](Index i) { return s.values.many(i) - s.lowered.many(i); });
    const V listed = costs_.sum(k_, m + 1) - max(costs_.one(m) - costs_.one(k_ - 1), V{});
    const V lift = listed + all<V>(s.n - m - 1) * (s.values.one(m) - s.lowered.one(s.listed - 1));
    const V operations = all<V>(s.listed) + sqrt(all<V>(s.n));
    return lift - kCertificateRoundings * kEps<V> * (potential - operations * s.lowered.one(0));
  }

  // Kadane's rule, with Kahan's summation.
  void extend(V start_charge, V excess, Mask<V> is_valid) {
    auto& [latest, overall, carry] = carried;
    const Mask<V> opens = start_charge > latest;
    const V before = opens ? start_charge : latest;
    const V added = excess + (opens ? V{} : carry);
    const V sum = before + added;
    carry = is_valid ? (abs(sum) < kInfinity<V> ? added - (sum - before) : V{}) : carry;
    overall = is_valid ? max(overall, sum * (1 + kEps<V>)) : overall;
    latest = is_valid ? sum : latest;
  }

  Index k_;
  List<L> costs_;
  Weights<L> weights_;
  V eta_{}, log_shared_{}, log_kept_{}, log_floor_{};
};

// learners/baselines/follow_the_leader.py.
template <class L>
class FollowTheLeader {
  using V = typename L::V;

 public:
  // The unit.
  std::array<V, 1> carried{};

  FollowTheLeader(Arena& arena, const Shape& shape, Index listed)
      : k_(shape.k), rescaled_(arena.list<L>(listed)) {}

  void set(const std::array<V, 1>& settings) { forgetting_ = settings[0]; }

  // Returns loss and discarded.
  std::array<V, 2> update(const Spectrum<L>& s) {
    const V unit = unit_for(sqrt(-(forgetting_ * s.values.one(0))) * carried[0], s);
    const V change = min(carried[0] / unit, all<V>(kHuge<V>));
    rescaled_.fill(s.m + 1, [&](Index i) { return forgetting_ * s.values.many(i) * change * change; });
    s.downdate(rescaled_, all<V>(1), s.size / unit);
    s.merge(s.lowered);

    const V discarded = (s.lowered.one(s.listed - 1) - s.lowered.one(s.m)) * unit * unit;
    carried[0] = s.is_valid ? unit : carried[0];
    return {s.is_valid ? s.beyond(k_) : V{}, s.is_valid ? discarded : V{}};
  }

 private:
  static V unit_for(V deviation, const Spectrum<L>& s) {
    const V length = s.size * sqrt(s.squares(0, s.m + 1));
    const V largest = deviation > length ? deviation : length;
    const V limit = sqrt(sqrt(all<V>(kHuge<V>))) / 2;
    const V clipped = clip(largest, kTiny<V>, 1 / kTiny<V>);
    return largest > 1 / limit ? (largest < limit ? all<V>(1) : clipped) : clipped;
  }

  Index k_;
  List<L> rescaled_;
  V forgetting_{};
};

}  // namespace oapca::OAPCA_SET
