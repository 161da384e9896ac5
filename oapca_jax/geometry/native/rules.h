// The learners' `update` on a row that has been split: the `step` that `downdate` takes, and what
// then `finish`es the round in some lanes. The caller rotates the basis.
//
// Beside its spectrum, a state has `kCarried` numbers, and a count that is its leaf `kCount`.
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
  static constexpr int kCarried = 3, kSettings = 3, kCount = 5;

  AdaptivePca(Arena& arena, const Shape& shape, Index listed)
      : k_(shape.k), costs_(arena.list<L>(listed)), weights_(arena, listed, shape.n, shape.k) {}

  // The certificate's latest, overall and carry.
  V& carry(int i) { return certificate_[i]; }

  // η, α and the floor.
  void set(const V* settings) {
    eta_ = settings[0];
    log_shared_ = log(settings[1]) + weights_.uniform();
    log_kept_ = log1p(-settings[1]);
    log_floor_ = log(settings[2]);
  }

  [[nodiscard]] Step<L> step(const Spectrum<L>& s) const { return {s.values, eta_, s.size}; }

  // Returns loss, components_loss, discarded, certificate and potential.
  std::array<V, 5> finish(const Spectrum<L>& s, Mask<V> is_played) {
    const Index m = s.m;
    costs_.fill(m + 1, [&](Index i) {
      return exp(s.values.many(i)) * (s.coordinates.many(i) * s.coordinates.many(i));
    });
    const V loss = costs_.sum(0, m + 1) * s.size * s.size;
    const V potential = -(s.values.sum(0, m) + all<V>(s.n - m) * s.values.one(m));

    weights_.normalise(s.lowered, s.lowered.one(s.listed - 1));
    weights_.share(log_shared_, log_kept_);
    weights_.cap();
    const List<L> next = weights_.logs;
    next.fill(s.listed, [&](Index i) { return max(next.many(i), log_floor_); });
    const V discarded = restore_sum(s);
    s.merge(next, is_played);

    extend(potential / eta_, loss - least_lift(s, potential) / eta_, is_played);
    const auto paid = [&](V value) { return is_played ? value : V{}; };
    return {paid(loss), paid(s.beyond(k_)), paid(discarded), certificate_[1], potential};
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
    auto& [latest, overall, rest] = certificate_;
    const Mask<V> opens = start_charge > latest;
    const V before = opens ? start_charge : latest;
    const V added = excess + (opens ? V{} : rest);
    const V sum = before + added;
    rest = is_valid ? (abs(sum) < kInfinity<V> ? added - (sum - before) : V{}) : rest;
    overall = is_valid ? max(overall, sum * (1 + kEps<V>)) : overall;
    latest = is_valid ? sum : latest;
  }

  Index k_;
  List<L> costs_;
  Weights<L> weights_;
  std::array<V, 3> certificate_{};
  V eta_{}, log_shared_{}, log_kept_{}, log_floor_{};
};

// learners/baselines/follow_the_leader.py.
template <class L>
class FollowTheLeader {
  using V = typename L::V;

 public:
  static constexpr int kCarried = 1, kSettings = 1, kCount = 2;

  FollowTheLeader(Arena& arena, const Shape& shape, Index listed)
      : k_(shape.k), rescaled_(arena.list<L>(listed)) {}

  V& carry(int /*i*/) { return unit_; }
  void set(const V* settings) { forgetting_ = settings[0]; }

  Step<L> step(const Spectrum<L>& s) {
    next_unit_ = unit_for(sqrt(-(forgetting_ * s.values.one(0))) * unit_, s);
    const V change = min(unit_ / next_unit_, all<V>(kHuge<V>));
    rescaled_.fill(s.m + 1,
                   [&](Index i) { return forgetting_ * s.values.many(i) * change * change; });
    return {rescaled_, all<V>(1), s.size / next_unit_};
  }

  // Returns loss and discarded.
  std::array<V, 2> finish(const Spectrum<L>& s, Mask<V> is_played) {
    s.merge(s.lowered, is_played);
    const V discarded =
        (s.lowered.one(s.listed - 1) - s.lowered.one(s.m)) * next_unit_ * next_unit_;
    unit_ = is_played ? next_unit_ : unit_;
    return {is_played ? s.beyond(k_) : V{}, is_played ? discarded : V{}};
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
  V forgetting_{}, unit_{}, next_unit_{};
};

// A member of a pool, which is the one learner or the other from lane to lane.
template <class L>
class Member {
  using V = typename L::V;

 public:
  // The adapter's numbers, then the follower's. The last setting says whether it adapts.
  static constexpr int kCarried = 4, kSettings = 5, kCount = 2;

  Member(Arena& arena, const Shape& shape, Index listed)
      : adapter_(arena, shape, listed), follower_(arena, shape, listed), k_(shape.k) {}

  V& carry(int i) { return i < 3 ? adapter_.carry(i) : follower_.carry(0); }

  void set(const V* settings) {
    adapter_.set(settings);
    follower_.set(settings + 3);
    adapts_ = settings[4] > 0;
  }

  Step<L> step(const Spectrum<L>& s) {
    const Step<L> one = adapter_.step(s);
    const Step<L> other = follower_.step(s);
    other.held.fill(s.m + 1,
                    [&](Index i) { return adapts_ ? one.held.many(i) : other.held.many(i); });
    return {other.held, adapts_ ? one.weight : other.weight, adapts_ ? one.size : other.size};
  }

  // Returns components_loss.
  std::array<V, 1> finish(const Spectrum<L>& s, Mask<V> is_played) {
    if (any(adapts_)) adapter_.finish(s, is_played & adapts_);
    follower_.finish(s, is_played & ~adapts_);
    return {is_played ? s.beyond(k_) : V{}};
  }

 private:
  AdaptivePca<L> adapter_;
  FollowTheLeader<L> follower_;
  Index k_;
  Mask<V> adapts_{};
};

}  // namespace oapca::OAPCA_SET
