// Runs of one learner side by side: reads their buffers, plays the rounds, and writes the results.
#pragma once

#include <array>
#include <cstdint>

#include "frames.h"
#include "rules.h"

namespace oapca::OAPCA_SET {

// core/count.py: the count neither wraps nor sticks.
inline std::int32_t advanced(std::int32_t count) {
  return (count == INT32_MAX ? count - (std::int32_t{1} << 30) : count) + 1;
}

template <class L, template <class> class Learner>
class Player {
  using V = typename L::V;
  using T = Real<V>;
  static constexpr std::int32_t kPolishPeriod = 32;

 public:
  // The buffers. The rows come before the settings, and whether each was valid before the reports.
  static constexpr int kBasis = 0, kValues = 1, kCount = Learner<L>::kCount;
  static constexpr int kCarried = kCount == 2 ? 3 : 2;
  static constexpr int kRows = 3 + Learner<L>::kCarried, kValid = kRows;

  Player(Arena& arena, const Shape& shape, const Run* runs, int size)
      : shape_(shape),
        runs_(runs),
        size_(size),
        is_direct_(!L::kHasLanes && shape.columns % L::kStep == 0),
        block_(!L::kHasLanes && shape.has_frames() ? shape.frame_rows() : 1),
        spectrum_(arena, shape),
        learner_(arena, shape, spectrum_.listed),
        frame_(arena, block_ > 1 ? shape.rank : 0, block_ > 1 ? block_ : 0),
        rows_(arena.table<L>(is_direct_ ? 0 : block_, shape.columns)),
        home_(arena.table<L>(is_direct_ ? 0 : shape.rank, shape.columns)) {}

  void play() {
    load();
    // Closing a frame leaves more rounding in the basis than a round does. Opening one removes it.
    Mask<V> is_rough{};
    for (Index first = 0; first < shape_.rounds; first += block_) {
      const Index count = first + block_ < shape_.rounds ? block_ : shape_.rounds - first;
      const Table<L> rows = read(kRows, first, count, rows_);
      if constexpr (!L::kHasLanes) {
        if (count > 1 && frame_.open(basis_, rows, count)) {
          Basis<L> framed = frame_.basis();
          for (Index i = 0; i < count; ++i) round(framed, frame_.row(i), first + i);
          frame_.close(basis_);
          is_rough = ~Mask<V>{};
          continue;
        }
      }
      spectrum_.polish(basis_, std::exchange(is_rough, Mask<V>{}));
      for (Index i = 0; i < count; ++i) round(basis_, rows[i], first + i);
    }
    spectrum_.polish(basis_, is_rough);
    store();
  }

  void load() {
    gather(kValues, 0, shape_.rank + 1, spectrum_.values);
    for (int lane = 0; lane < size_; ++lane) {
      counts_[lane] = *runs_[lane].template operand<std::int32_t>(kCount);
    }
    for (int i = 0; i < Learner<L>::kCarried; ++i) learner_.carry(i) = number(kCarried + i);
    std::array<V, Learner<L>::kSettings> settings;
    for (int i = 0; i < Learner<L>::kSettings; ++i) settings[i] = number(kRows + 1 + i);
    learner_.set(settings.data());
    const Table<L> home = is_direct_ ? Table<L>{result(0, kBasis), shape_.columns} : home_;
    basis_ = {read(kBasis, 0, shape_.rank, home_), home, shape_.columns};
  }

  // Play one padded row in every lane, as if it were the first of the block.
  void play(T* row) {
    if constexpr (!L::kHasLanes) return round(basis_, {row}, 0);
    for (Index c = 0; c < shape_.columns; ++c) rows_[0].set_one(c, all<V>(row[c]));
    round(basis_, rows_[0], 0);
  }

  // Copy one of a run's directions.
  void direction(int lane, Index i, T* to) const {
    scatter(basis_.rows[i], lane, shape_.columns, to);
  }

  void store() {
    for (int lane = 0; lane < size_; ++lane) {
      T* const basis = result(lane, kBasis);
      for (Index i = 0; i < shape_.rank && basis_.rows.data != basis; ++i) {
        direction(lane, i, basis + i * shape_.columns);
      }
      scatter(spectrum_.values, lane, shape_.rank + 1, result(lane, kValues));
      *runs_[lane].template result<std::int32_t>(kCount) = counts_[lane];
      for (int i = 0; i < Learner<L>::kCarried; ++i) {
        *result(lane, kCarried + i) = learner_.carry(i)[lane];
      }
    }
  }

 private:
  void round(Basis<L>& basis, List<L> x, Index t) {
    spectrum_.split(basis, x);
    spectrum_.downdate(learner_.step(spectrum_));
    const auto reported = learner_.finish(spectrum_, spectrum_.is_valid);
    spectrum_.rotate(basis);

    Mask<V> is_due{};
    for (int lane = 0; lane < size_; ++lane) {
      const bool is_valid = spectrum_.is_valid[lane] != 0;
      runs_[lane].template result<bool>(kValid)[t] = is_valid;
      for (int i = 0; i < static_cast<int>(reported.size()); ++i) {
        result(lane, kValid + 1 + i)[t] = reported[i][lane];
      }
      if (!is_valid) continue;
      if (counts_[lane] % kPolishPeriod == kPolishPeriod - 1) is_due[lane] = -1;
      counts_[lane] = advanced(counts_[lane]);
    }
    spectrum_.polish(basis, is_due);
  }

  // Some long rows of an operand: where they are if that layout will do, or else in `spare`.
  [[nodiscard]] Table<L> read(int buffer, Index first, Index count, Table<L> spare) const {
    const Index columns = shape_.columns;
    if (is_direct_) return {const_cast<T*>(operand(0, buffer)) + first * columns, columns};
    for (Index i = 0; i < count; ++i) gather(buffer, (first + i) * columns, columns, spare[i]);
    return spare;
  }

  void gather(int buffer, Index first, Index size, List<L> to) const {
    for (int lane = 0; lane < L::kLanes; ++lane) {
      const T* const from = operand(lane, buffer) + first;
      if constexpr (!L::kHasLanes) return copy(from, size, to.data);
      for (Index i = 0; i < size; ++i) to.data[i * L::kLanes + lane] = from[i];
    }
  }

  static void scatter(List<L> from, int lane, Index size, T* to) {
    if constexpr (!L::kHasLanes) return copy(from.data, size, to);
    for (Index i = 0; i < size; ++i) to[i] = from.data[i * L::kLanes + lane];
  }

  [[nodiscard]] V number(int buffer) const {
    V x{};
    for (int lane = 0; lane < kWidth<V>; ++lane) x[lane] = *operand(lane, buffer);
    return x;
  }

  // Spare lanes repeat the first run, and their results are dropped.
  [[nodiscard]] const T* operand(int lane, int buffer) const {
    return runs_[lane < size_ ? lane : 0].template operand<T>(buffer);
  }
  [[nodiscard]] T* result(int lane, int buffer) const {
    return runs_[lane].template result<T>(buffer);
  }

  const Shape& shape_;
  const Run* runs_;
  int size_;
  // Whether the buffers' rows are whole vectors, and so need no copy.
  bool is_direct_;
  Index block_;
  Spectrum<L> spectrum_;
  Learner<L> learner_;
  Frame<L> frame_;
  Table<L> rows_, home_;
  Basis<L> basis_{};
  std::array<std::int32_t, L::kLanes> counts_{};
};

}  // namespace oapca::OAPCA_SET
