// Short coordinates for the basis and the next few rows of a single run, as in geometry/frames.py.
#pragma once

#include "spectrum.h"

namespace oapca::OAPCA_SET {

template <class L>
class Frame {
  using V = typename L::V;
  using T = Real<V>;

 public:
  Frame(Arena& arena, Index m, Index most_rows)
      : m_(m),
        factor_(arena.table<L>(m + most_rows, m + most_rows)),
        columns_(arena.table<L>(m + most_rows, m + most_rows)),
        mixing_(arena.table<L>(m + most_rows, m + most_rows)),
        short_(arena.table<L>(m, m + most_rows)),
        recipe_(arena.table<L>(m + most_rows, m)),
        mixer_(arena, m + most_rows) {}

  // Take the axes that Gram–Schmidt makes of the basis and the rows. This fails, and the rows must
  // be played as they are, if they are nearly dependent or their squares are out of range.
  bool open(const Basis<L>& basis, Table<L> rows, Index count) {
    vectors_ = {basis.rows, m_, rows, m_ + count};
    const Index p = vectors_.rows;
    lower_gram(vectors_, basis.columns, mixing_);
    const T least = sqrt(all<V>(kTiny<V>))[0];
    for (Index i = 0; i < p; ++i) {
      const T square = mixing_[i].data[i];
      if (!(square > least && square < kInfinity<V>)) return false;
    }
    if (!factorise(p)) return false;
    for (Index i = 0; i < m_; ++i)
      short_[i].fill(short_.stride, [&](Index c) { return axis(i, c); });
    return true;
  }

  [[nodiscard]] Basis<L> basis() const { return {short_, short_, vectors_.rows}; }
  [[nodiscard]] List<L> row(Index i) const { return factor_[m_ + i]; }

  // Rotate the short basis back to long coordinates.
  void close(Basis<L>& basis) const {
    const Index p = vectors_.rows;
    mixer_.mix(transposed(short_, m_, p, recipe_), stack_of(mixing_, p), p, short_, m_);
    mixer_.mix(transposed(short_, m_, p, recipe_), vectors_, basis.columns, basis.home, m_);
    basis.rows = basis.home;
  }

 private:
  static V axis(Index i, Index c) { return L::indices(c) == all<V>(i) ? all<V>(1) : V{}; }

  static Table<L> transposed(Table<L> from, Index rows, Index columns, Table<L> to) {
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < columns; ++j) to[j].data[i] = from[i].data[j];
    }
    return to;
  }

  // Turn the Gram matrix in `mixing_` into the inverse of its Cholesky factor, if that is accurate.
  [[nodiscard]] bool factorise(Index p) const {
    const Table<L> gram = transposed(mixing_, p, p, factor_);
    const List<L> squares{recipe_.data};
    for (Index j = 0; j < p; ++j) {
      squares.data[j] = gram[j].data[j];
      const List<L> column = columns_[j];
      const List<L> inverse = mixing_[j];
      // What the earlier axes leave of entries c onwards, whether of a column or of an inverse row.
      const auto left = [&](V start, Table<L> earlier, Index c) {
        for (Index i = 0; i < j; ++i) start = fma(-columns_[i].one(j), earlier[i].many(c), start);
        return start;
      };
      column.fill(
          p, [&](Index c) { return c + L::kStep > j ? left(gram[j].many(c), columns_, c) : V{}; });
      const V factor = 1 / sqrt(column.one(j));
      column.fill(
          p, [&](Index c) { return L::indices(c) >= all<V>(j) ? column.many(c) * factor : V{}; });
      inverse.fill(p,
                   [&](Index c) { return c <= j ? left(axis(j, c), mixing_, c) * factor : V{}; });

      // Going through the Gram matrix multiplies rounding errors by this much, at most 1/∛eps.
      const T most = kIsDouble<V> ? T(165140.37) : T(203.18733);
      for (Index c = 0; c <= j; c += L::kStep) {
        const V growth = inverse.many(c) * inverse.many(c) * squares.many(c);
        if (any(~(growth < most) & (L::indices(c) <= all<V>(j)))) return false;
      }
    }
    for (Index i = 0; i < p; ++i) factor_[i].fill(factor_.stride, [](Index) { return V{}; });
    transposed(columns_, p, p, factor_);
    return true;
  }

  Index m_;
  Table<L> factor_, columns_, mixing_, short_, recipe_;
  Mixer<L> mixer_;
  Stack<L> vectors_{};
};

}  // namespace oapca::OAPCA_SET
