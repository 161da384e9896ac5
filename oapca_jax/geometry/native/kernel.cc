// Advances runs by a block of rows: reads their buffers, plays the rounds, and writes the results.
#include "kernel.h"

#include <array>
#include <cstdint>

#include "frames.h"
#include "rules.h"

namespace oapca::OAPCA_SET {
namespace {

constexpr std::int32_t kPolishPeriod = 32;

// core/count.py: the count neither wraps nor sticks.
std::int32_t advanced(std::int32_t count) {
  return (count == INT32_MAX ? count - (std::int32_t{1} << 30) : count) + 1;
}

template <class L, Rule kRule>
class Player {
  using V = typename L::V;
  using T = Real<V>;
  using Learner =
      std::conditional_t<kRule == Rule::kAdaptivePca, AdaptivePca<L>, FollowTheLeader<L>>;
  static constexpr Numbers kCounts = numbers_of(kRule);

 public:
  Player(Arena& arena, const Shape& shape, const Runs& runs)
      : shape_(shape),
        runs_(runs),
        is_direct_(!L::kHasLanes && shape.columns % L::kStep == 0),
        block_(!L::kHasLanes && shape.has_frames() ? shape.frame_rows() : 1),
        spectrum_(arena, shape),
        learner_(arena, shape, spectrum_.listed),
        frame_(arena, block_ > 1 ? shape.rank : 0, block_ > 1 ? block_ : 0),
        rows_(arena.table<L>(is_direct_ ? 0 : block_, shape.columns)),
        home_(arena.table<L>(is_direct_ ? 0 : shape.rank, shape.columns)) {}

  void play() {
    Basis<L> basis = load();
    // Closing a frame leaves more rounding in the basis than a round does. Opening one removes it.
    Mask<V> is_rough{};
    for (Index first = 0; first < shape_.rounds; first += block_) {
      const Index count = first + block_ < shape_.rounds ? block_ : shape_.rounds - first;
      const Table<L> rows = read(kRows, first, count, rows_);
      if constexpr (!L::kHasLanes) {
        if (count > 1 && frame_.open(basis, rows, count)) {
          Basis<L> framed = frame_.basis();
          for (Index i = 0; i < count; ++i) round(framed, frame_.row(i), first + i);
          frame_.close(basis);
          is_rough = ~Mask<V>{};
          continue;
        }
      }
      spectrum_.polish(basis, std::exchange(is_rough, Mask<V>{}));
      for (Index i = 0; i < count; ++i) round(basis, rows[i], first + i);
    }
    spectrum_.polish(basis, is_rough);
    store(basis);
  }

 private:
  void round(Basis<L>& basis, List<L> x, Index t) {
    spectrum_.split(basis, x);
    const auto reported = learner_.update(spectrum_);
    spectrum_.rotate(basis);

    Mask<V> is_due{};
    for (int run = 0; run < runs_.size; ++run) {
      const bool is_valid = spectrum_.is_valid[run] != 0;
      result<bool>(run, kRows)[t] = is_valid;
      for (int i = 0; i < kCounts.reported; ++i) {
        result<T>(run, kNumbers + kCounts.carried + i)[t] = reported[i][run];
      }
      if (!is_valid) continue;
      if (counts_[run] % kPolishPeriod == kPolishPeriod - 1) is_due[run] = -1;
      counts_[run] = advanced(counts_[run]);
    }
    spectrum_.polish(basis, is_due);
  }

  Basis<L> load() {
    gather(kValues, 0, shape_.rank + 1, spectrum_.values);
    for (int run = 0; run < runs_.size; ++run) counts_[run] = *operand<std::int32_t>(run, kCount);
    std::array<V, kCounts.settings> settings;
    for (int i = 0; i < kCounts.carried; ++i) learner_.carried[i] = number(kNumbers + i);
    for (int i = 0; i < kCounts.settings; ++i) settings[i] = number(kNumbers + kCounts.carried + i);
    learner_.set(settings);
    const Table<L> home = is_direct_ ? Table<L>{result<T>(0, kBasis), shape_.columns} : home_;
    return {read(kBasis, 0, shape_.rank, home_), home, shape_.columns};
  }

  void store(const Basis<L>& basis) const {
    if (basis.rows.data != result<T>(0, kBasis)) {
      for (Index i = 0; i < shape_.rank; ++i) {
        scatter(basis.rows[i], kBasis, i * shape_.columns, shape_.columns);
      }
    }
    scatter(spectrum_.values, kValues, 0, shape_.rank + 1);
    for (int run = 0; run < runs_.size; ++run) {
      *result<std::int32_t>(run, kCount) = counts_[run];
      for (int i = 0; i < kCounts.carried; ++i) {
        *result<T>(run, kNumbers + i) = learner_.carried[i][run];
      }
    }
  }

  // Some long rows of an operand: where they are if that layout will do, or else in `spare`.
  [[nodiscard]] Table<L> read(int buffer, Index first, Index count, Table<L> spare) const {
    const Index columns = shape_.columns;
    if (is_direct_) return {const_cast<T*>(operand<T>(0, buffer)) + first * columns, columns};
    for (Index i = 0; i < count; ++i) gather(buffer, (first + i) * columns, columns, spare[i]);
    return spare;
  }

  void gather(int buffer, Index first, Index size, List<L> to) const {
    for (int lane = 0; lane < L::kLanes; ++lane) {
      const T* const from = operand<T>(lane, buffer) + first;
      for (Index i = 0; i < size; ++i) to.data[i * L::kLanes + lane] = from[i];
    }
  }

  void scatter(List<L> from, int buffer, Index first, Index size) const {
    for (int run = 0; run < runs_.size; ++run) {
      T* const to = result<T>(run, buffer) + first;
      for (Index i = 0; i < size; ++i) to[i] = from.data[i * L::kLanes + run];
    }
  }

  [[nodiscard]] V number(int buffer) const {
    V x;
    for (int lane = 0; lane < kWidth<V>; ++lane) x[lane] = *operand<T>(lane, buffer);
    return x;
  }

  // Spare lanes repeat the first run, and their results are dropped.
  template <class Entry>
  [[nodiscard]] const Entry* operand(int lane, int buffer) const {
    return static_cast<const Entry*>(runs_.operands[lane < runs_.size ? lane : 0][buffer]);
  }

  template <class Entry>
  [[nodiscard]] Entry* result(int run, int buffer) const {
    return static_cast<Entry*>(runs_.results[run][buffer]);
  }

  const Shape& shape_;
  const Runs& runs_;
  // Whether the buffers' rows are whole vectors, and so need no copy.
  bool is_direct_;
  Index block_;
  Spectrum<L> spectrum_;
  Learner learner_;
  Frame<L> frame_;
  Table<L> rows_, home_;
  std::array<std::int32_t, L::kLanes> counts_{};
};

// Not inlined, so that no arithmetic moves outside the life of `FlushToZero`.
template <class L, Rule kRule>
__attribute__((noinline)) bool play_as(const Shape& shape, const Runs& runs) {
  Arena arena;
  static_cast<void>(Player<L, kRule>(arena, shape, runs));
  if (!arena.allocate()) return false;
  Player<L, kRule>(arena, shape, runs).play();
  return true;
}

template <class L>
bool play_in(const Shape& shape, const Runs& runs) {
  return shape.rule == Rule::kAdaptivePca ? play_as<L, Rule::kAdaptivePca>(shape, runs)
                                          : play_as<L, Rule::kFollowTheLeader>(shape, runs);
}

template <class V>
bool play_with(const Shape& shape, const Runs& runs) {
  return runs.size > 1 ? play_in<Layout<V, true>>(shape, runs)
                       : play_in<Layout<V, false>>(shape, runs);
}

}  // namespace

bool play(const Shape& shape, const Runs& runs) noexcept {
  const FlushToZero flushing;
  return shape.is_double ? play_with<Doubles>(shape, runs) : play_with<Floats>(shape, runs);
}

}  // namespace oapca::OAPCA_SET
