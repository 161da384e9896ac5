// learners/auto/pool.py and auto_pca.py. On narrow rows the members are side by side in lanes.
#pragma once

#include <array>
#include <cstdint>

#include "player.h"
#include "scale.h"

namespace oapca::OAPCA_SET {

template <class V>
class Hedge {
  using L = Layout<V, false>;
  using T = Real<V>;
  static constexpr double kShare = 1e-3, kGapDecay = 1e-4;

 public:
  explicit Hedge(Arena& arena)
      : weights_(arena, kMembers, kMembers, kMembers - 1),
        terms_(arena.list<L>(kMembers)),
        lowered_(arena.list<L>(kMembers)) {}

  void load(const T* log_weights, const T* gap) {
    copy(log_weights, kMembers, weights_.logs.data);
    gap_ = all<V>(*gap);
  }

  void store(T* log_weights, T* gap) const {
    copy(weights_.logs.data, kMembers, log_weights);
    *gap = gap_[0];
  }

  // The heaviest member. Of those that differ only by rounding, the first.
  [[nodiscard]] int leader() const {
    const T least = (largest(weights_.logs) - sqrt(sqrt(all<V>(kEps<V>))))[0];
    for (int member = 0; member < kMembers; ++member) {
      if (weights_.logs.data[member] >= least) return member;
    }
    return 0;
  }

  void update(List<L> losses) {
    const List<L> logs = weights_.logs;
    const V temperature = gap_ + sqrt(all<V>(kEps<V>));
    terms_.fill(kMembers, [&](Index i) { return -losses.many(i); });
    const V least = -largest(terms_);
    const V heaviest = largest(logs);
    terms_.fill(kMembers, [&](Index i) { return exp(logs.many(i) - heaviest); });
    const V total = terms_.sum(0, kMembers);
    terms_.fill(kMembers,
                [&](Index i) { return terms_.many(i) / total * (losses.many(i) - least); });
    lowered_.fill(kMembers,
                  [&](Index i) { return logs.many(i) - (losses.many(i) - least) / temperature; });
    const V log_sum = -weights_.normalise(lowered_, largest(lowered_));
    weights_.share(log(all<V>(kShare)) + weights_.uniform(), log1p(all<V>(-kShare)));
    gap_ = T(1 - kGapDecay) * gap_ + max(terms_.sum(0, kMembers) + temperature * log_sum, V{});
  }

 private:
  static V largest(List<L> x) {
    V found = x.one(0);
    for (Index i = 1; i < kMembers; ++i) found = max(found, x.one(i));
    return found;
  }

  Weights<L> weights_;
  List<L> terms_, lowered_;
  V gap_{};
};

template <class V, bool kInLanes>
class Pool {
  using L = Layout<V, false>;
  using T = Real<V>;
  using Group = Player<Layout<V, kInLanes>, Member>;
  static constexpr int kLanes = Layout<V, kInLanes>::kLanes;
  static constexpr int kGroups = (kMembers + kLanes - 1) / kLanes;

 public:
  // Where its state lies among the results: each kind of member has the leaves of its own
  // state. The rows and the members' settings follow what is carried.
  enum : std::uint8_t { kFollower = 0, kAdapter = 4, kLogWeights = 10, kGap, kSizes, kCount, kEnd };

  Pool(Arena& arena, const Shape& shape, const Run* run, int carried)
      : shape_(shape),
        one_row_(shape.with_one_row()),
        run_(*run),
        carried_(carried),
        x_(arena.list<L>(shape.n)),
        row_(arena.list<L>(shape.n)),
        losses_(arena.list<L>(kMembers)),
        hedge_(arena),
        groups_(grouped(arena, std::make_index_sequence<kGroups>())) {}

  void play() {
    load();
    for (Index t = 0; t < shape_.rounds; ++t) {
      copy(run_.operand<T>(carried_) + t * shape_.n, shape_.n, x_.data);
      const bool is_valid = largest_entry(x_, shape_.n)[0] < kInfinity<V>;
      run_.result<bool>(kEnd)[t] = is_valid;
      run_.result<std::int32_t>(kEnd + 2)[t] = hedge_.leader();
      run_.result<T>(kEnd + 1)[t] = is_valid ? play(x_) : 0;
    }
    store();
  }

  void load() {
    for (int member = 0; member < kMembers; ++member) locate(member);
    for (Group& group : groups_) group.load();
    hedge_.load(state(kLogWeights), state(kGap));
    window_.load(state(kSizes));
    count_ = *run_.result<std::int32_t>(kCount);
  }

  // Play a finite row, and return the leader's loss.
  T play(List<L> x) {
    count_ = advanced(count_);
    const T size = size_of(x, shape_.n, row_);
    if (size == 0) return 0;
    const V unit = max(all<V>(window_.unit_with(size)), all<V>(size));
    const V root_n = sqrt(all<V>(shape_.n));
    row_.fill(shape_.n, [&](Index c) { return x.many(c) / unit / root_n; });
    if (run_.crew != nullptr) {
      static_assert(kGroups <= Crew::kMostParts);
      run_.crew->each(kGroups, play_group, this);
    } else {
      for (Group& group : groups_) group.play(row_.data);
    }
    const V loss = losses_.one(hedge_.leader()) * (unit * root_n) * (unit * root_n);
    hedge_.update(losses_);
    return loss[0];
  }

  // The leader's first k directions, with any signs.
  void components(Table<L> to) const {
    const int leader = hedge_.leader();
    for (Index i = 0; i < shape_.k; ++i) {
      groups_[leader / kLanes].direction(leader % kLanes, i, to[i].data);
    }
  }

  void store() {
    for (Group& group : groups_) group.store();
    hedge_.store(state(kLogWeights), state(kGap));
    window_.store(state(kSizes));
    *run_.result<std::int32_t>(kCount) = count_;
  }

 private:
  // This may run on another thread, which has floating-point flags of its own.
  static void play_group(void* pool, int group) {
    const FlushToZero flushing;
    static_cast<Pool*>(pool)->play_flushed(group);
  }
  __attribute__((noinline)) void play_flushed(int group) { groups_[group].play(row_.data); }

  template <std::size_t... kIndices>
  std::array<Group, kGroups> grouped(Arena& arena, std::index_sequence<kIndices...> /*groups*/) {
    const auto group = [&](int first) {
      const int left = kMembers - first;
      return Group(arena, one_row_, &members_[first], left < kLanes ? left : kLanes);
    };
    return {group(kIndices * kLanes)...};
  }

  // Point a member's buffers into the pool's. The numbers of the other kind are stand-ins.
  void locate(int member) {
    static constexpr T kZero = 0, kOne = 1;
    const bool adapts = member >= kFollowers;
    const int first = adapts ? kAdapter : kFollower;
    const Index i = adapts ? member - kFollowers : member;
    auto& operands = members_[member].operands;
    auto& results = members_[member].results;
    results[Group::kBasis] = state(first) + i * shape_.rank * shape_.n;
    results[Group::kValues] = state(first + 1) + i * (shape_.rank + 1);
    results[Group::kCount] = run_.result<std::int32_t>(first + (adapts ? 5 : 2)) + i;
    stand_in_ = 1;
    for (int j = 0; j < 3; ++j) {
      results[Group::kCarried + j] = adapts ? state(first + 2 + j) + i : &stand_in_;
      operands[Group::kRows + 1 + j] = adapts ? run_.operand<T>(carried_ + 2 + j) + i : &kZero;
    }
    results[Group::kCarried + 3] = adapts ? &stand_in_ : state(first + 3) + i;
    operands[Group::kRows + 4] = adapts ? &kOne : run_.operand<T>(carried_ + 1) + i;
    operands[Group::kRows + 5] = adapts ? &kOne : &kZero;
    for (int buffer = 0; buffer < Group::kRows; ++buffer) operands[buffer] = results[buffer];
    results[Group::kValid] = &were_valid_[member];
    results[Group::kValid + 1] = losses_.data + member;
  }

  [[nodiscard]] T* state(int buffer) const { return run_.result<T>(buffer); }

  const Shape& shape_;
  Shape one_row_;
  const Run& run_;
  int carried_;
  std::array<Run, kMembers> members_;
  List<L> x_, row_, losses_;
  Hedge<V> hedge_;
  Window<V> window_;
  std::array<Group, kGroups> groups_;
  std::int32_t count_ = 0;
  T stand_in_ = 1;
  std::array<bool, kMembers> were_valid_{};
};

}  // namespace oapca::OAPCA_SET
