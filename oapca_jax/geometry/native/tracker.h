// The ordinary rounds of learners/tracking/tracker.py around a pool. It stops at any other, and
// leaves that to JAX: the first rows, a row with a gap, and a turn by a right angle.
#pragma once

#include <cmath>
#include <cstdint>

#include "pool.h"
#include "rotations.h"

namespace oapca::OAPCA_SET {

template <class V, bool kInLanes>
class Tracker {
  using L = Layout<V, false>;
  using T = Real<V>;
  static constexpr T kOutlierUnits = 100, kSortingSpeed = 16;

  // What is carried beside the pool, and the operands after the members' settings.
  enum : std::uint8_t {
    kAxes = Pool<V, kInLanes>::kEnd,
    kMean,
    kRest,
    kSeen,
    kMoments,
    kTotal,
    kUnit,
    kSizes,
    kCount,
    kNext,
    kValid,
    kLosses,
    kScores,
    kTurns,
    kRows,
    kStop = kRows + 5,
    kMemory,
    kCenters
  };

 public:
  Tracker(Arena& arena, const Shape& shape, const Run* run, int /*size*/)
      : shape_(shape),
        run_(*run),
        n_(shape.n),
        k_(shape.k),
        pool_(arena, shape, run, kRows),
        rotations_(arena, k_),
        axes_(arena.table<L>(k_, n_)),
        spanning_(arena.table<L>(k_, n_)),
        mean_(arena.list<L>(n_)),
        rest_(arena.list<L>(n_)),
        seen_(arena.list<L>(n_)),
        row_(arena.list<L>(n_)),
        spare_(arena.list<L>(n_)),
        scores_(arena.list<L>(k_)),
        moments_(arena.table<L>(k_, k_)),
        alignment_(arena.table<L>(k_, k_)),
        rotation_(arena.table<L>(k_, k_)),
        square_(arena.table<L>(k_, k_)) {}

  void play() {
    std::int32_t& next = *run_.result<std::int32_t>(kNext);
    const Index wanted = *run_.operand<std::int32_t>(kStop);
    Index stop = wanted < shape_.rounds ? wanted : shape_.rounds;
    while (0 <= next && next < stop && load(next)) {
      Index t = next;
      bool is_spoiled = false;
      for (; t < stop && centre(t); ++t) {
        is_spoiled = !round(t);
        if (is_spoiled) break;
      }
      // A turn shows only once the pool has moved, so play again, up to that row.
      stop = t;
      if (is_spoiled) continue;
      store();
      next = static_cast<std::int32_t>(t);
    }
  }

 private:
  // False if it cannot begin at row t.
  bool load(Index t) {
    copy(state(kMean), n_, mean_.data);
    copy(state(kRest), n_, rest_.data);
    copy(state(kSeen), n_, seen_.data);
    for (Index c = 0; c < n_; ++c) {
      if (seen_.data[c] == 0) return false;
    }
    if (!(largest_entry(seen_, n_)[0] > 2) || !centre(t)) return false;
    for (Index i = 0; i < k_; ++i) copy(state(kAxes) + i * n_, n_, axes_[i].data);
    rotations_.fill(moments_, [&](Index i, Index j) { return state(kMoments)[i * k_ + j]; });
    total_ = *state(kTotal);
    unit_ = *state(kUnit);
    window_.load(state(kSizes));
    count_ = *run_.result<std::int32_t>(kCount);
    pool_.load();
    return true;
  }

  void store() {
    copy(mean_.data, n_, state(kMean));
    copy(rest_.data, n_, state(kRest));
    copy(seen_.data, n_, state(kSeen));
    for (Index i = 0; i < k_; ++i) {
      copy(axes_[i].data, n_, state(kAxes) + i * n_);
      copy(moments_[i].data, k_, state(kMoments) + i * k_);
    }
    *state(kTotal) = total_;
    *state(kUnit) = unit_;
    window_.store(state(kSizes));
    *run_.result<std::int32_t>(kCount) = count_;
    pool_.store();
  }

  // Take row t less the mean. False if that is not finite.
  bool centre(Index t) {
    copy(run_.operand<T>(kRows) + t * n_, n_, spare_.data);
    row_.fill(n_, [&](Index c) { return spare_.many(c) - mean_.many(c) - rest_.many(c); });
    return largest_entry(row_, n_)[0] < kInfinity<V>;
  }

  bool round(Index t) {
    pool_.play(row_);
    pool_.components(spanning_);
    inner_products(stack_of(axes_, k_), stack_of(spanning_, k_), n_, alignment_, false);
    const T turn = shape_.has_trace ? rotations_.largest_angle(alignment_, square_) : 0;
    if (!rotations_.orthogonalise(alignment_)) return false;
    if (shape_.has_trace) report(t, turn);

    const T size = size_of(row_, n_, spare_);
    const V unit = max(all<V>(window_.unit_with(size)), all<V>(kTiny<V>));
    const V excess = max(size / unit / kOutlierUnits, all<V>(1));
    row_.fill(n_, [&](Index c) { return row_.many(c) / excess; });
    move_mean();
    row_.fill(n_, [&](Index c) { return row_.many(c) / unit; });
    const T rate = 1 / largest_entry(seen_, n_)[0];
    add_moments(unit[0], rate);
    sort(kSortingSpeed * rate < 1 ? kSortingSpeed * rate : 1);
    count_ = advanced(count_);
    return true;
  }

  void report(Index t, T turn) {
    copy(row_.data, n_, spare_.data);
    project_out(axes_, k_, n_, spare_, scores_);
    run_.result<bool>(kValid)[t] = true;
    state(kLosses)[t] = dot(spare_, spare_, n_)[0];
    copy(scores_.data, k_, state(kScores) + t * k_);
    state(kTurns)[t] = turn;
  }

  // By Kahan's summation.
  void move_mean() {
    const V memory = all<V>(*run_.operand<T>(kMemory));
    seen_.fill(n_, [&](Index c) {
      return L::indices(c) < all<V>(n_) ? min(seen_.many(c) + 1, memory) : V{};
    });
    for (Index c = 0; c < n_ && centers(); c += L::kStep) {
      const V step = rest_.many(c) + row_.many(c) / max(seen_.many(c), all<V>(1));
      const V mean = mean_.many(c) + step;
      rest_.set_many(c, step - (mean - mean_.many(c)));
      mean_.set_many(c, mean);
    }
  }

  // `Moments.added`, for the row in its new unit.
  void add_moments(T unit, T rate) {
    T* const aligned = spare_.data;
    for (Index j = 0; j < k_; ++j) scores_.set_one(j, dot(spanning_[j], row_, n_));
    for (Index i = 0; i < k_; ++i) aligned[i] = dot(alignment_[i], scores_, k_)[0];
    const T most = std::sqrt(kOutlierUnits);
    const T change = unit_ / unit < most ? unit_ / unit : most;
    const T kept = (1 - rate) * (change * change);
    const T added = centers() ? rate * (1 - rate) : rate;
    rotations_.fill(moments_, [&](Index i, Index j) {
      return kept * moments_[i].data[j] + added * (aligned[i] * aligned[j]);
    });
    total_ = kept * total_ + added * dot(row_, row_, n_)[0];
    unit_ = unit;
  }

  // `Moments.sorting_step`, applied to the moments and to the aligned axes.
  void sort(T gain) {
    T trace = 0;
    for (Index i = 0; i < k_; ++i) trace += moments_[i].data[i];
    const T floor = std::sqrt(kEps<V>) * trace + kTiny<V>;
    const auto angle = [&](Index i, Index j) {
      return i < j
                 ? gain * moments_[i].data[j] / (moments_[i].data[i] + moments_[j].data[j] + floor)
                 : 0;
    };
    rotations_.fill(rotation_, [&](Index i, Index j) { return (angle(i, j) - angle(j, i)) / 2; });
    rotations_.cayley(rotation_);
    rotations_.fill(square_, [&](Index i, Index j) { return rotation_[j].data[i]; });
    rotations_.multiply(moments_, square_, k_, moments_);
    rotations_.multiply(rotation_, moments_, k_, moments_);
    rotations_.multiply(rotation_, alignment_, k_, alignment_);
    rotations_.multiply(alignment_, spanning_, n_, axes_);
  }

  [[nodiscard]] bool centers() const { return *run_.operand<T>(kCenters) > 0; }
  [[nodiscard]] T* state(int buffer) const { return run_.result<T>(buffer); }

  const Shape& shape_;
  const Run& run_;
  Index n_, k_;
  Pool<V, kInLanes> pool_;
  Window<V> window_;
  Rotations<V> rotations_;
  Table<L> axes_, spanning_;
  List<L> mean_, rest_, seen_, row_, spare_, scores_;
  Table<L> moments_, alignment_, rotation_, square_;
  T total_ = 0, unit_ = 0;
  std::int32_t count_ = 0;
};

}  // namespace oapca::OAPCA_SET
