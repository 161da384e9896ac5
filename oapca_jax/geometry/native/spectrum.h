// The flat-tailed spectrum and its rank-one update, as in geometry/spectrum.py.
#pragma once

#include "products.h"
#include "secular.h"

namespace oapca::OAPCA_SET {

// Orthonormal rows. They are read where they are, and written to their `home`.
template <class L>
struct Basis {
  Table<L> rows, home;
  Index columns;
};

// diag(held) − weight·x·xᵀ, for the row x at this `size`.
template <class L>
struct Step {
  List<L> held;
  typename L::V weight, size;
};

template <class L>
class Spectrum {
  using V = typename L::V;
  static constexpr int kNegligibleRoundings = 16;

 public:
  const Index n, m;
  // How many eigenvalues `downdate` gives: those that moved, and the tail's if any is left in it.
  const Index listed;
  const List<L> values, lowered;

  // The last row that was `split`, as size·(coordinates[:m] @ basis + coordinates[m]·direction).
  const List<L> coordinates;
  V size{};
  // A row that is not finite is played as zeros, and changes nothing.
  Mask<V> is_valid{};

  Spectrum(Arena& arena, const Shape& shape)
      : n(shape.n),
        m(shape.rank),
        listed(n > m + 1 ? m + 2 : m + 1),
        values(arena.list<L>(m + 2)),
        lowered(arena.list<L>(m + 2)),
        coordinates(arena.list<L>(m + 1)),
        diagonal_(arena.list<L>(m + 1)),
        unit_(arena.list<L>(m + 1)),
        direction_(arena.table<L>(1, shape.columns)),
        rotation_(arena.table<L>(m + 1, m + 1)),
        secular_(arena, m + 1),
        mixer_(arena, m + 1) {}

  void split(const Basis<L>& basis, List<L> x) {
    const Index columns = basis.columns;
    const V largest = largest_entry(x, columns);
    is_valid = largest < kInfinity<V>;
    size = clip(is_valid ? largest : V{}, kTiny<V>, 1 / kTiny<V>);

    const List<L> residual = direction_[0];
    const V per_size = 1 / size;
    residual.fill(columns, [&](Index c) { return is_valid ? x.many(c) * per_size : V{}; });
    project_out(basis.rows, m, columns, residual, coordinates);
    // Twice, because a short residual is mostly the rounding error of the first pass.
    project_out(basis.rows, m, columns, residual, unit_);
    const V length = sqrt(dot(residual, residual, columns));
    const Mask<V> is_new = length > kNegligibleRoundings * kEps<V> * sqrt(squares(0, m));
    const V factor = is_new ? 1 / length : V{};
    residual.fill(columns, [&](Index c) { return residual.many(c) * factor; });
    coordinates.set_one(m, is_new ? length : V{});
  }

  [[nodiscard]] V squares(Index begin, Index end) const {
    V total{};
    for (Index i = begin; i < end; ++i) total += coordinates.one(i) * coordinates.one(i);
    return total;
  }

  [[nodiscard]] V beyond(Index k) const { return squares(k, m + 1) * size * size; }

  // Diagonalise a step's matrix into `lowered`.
  void downdate(const Step<L>& step) const {
    const List<L> held = step.held;
    const V squared = max(squares(0, m + 1), all<V>(kTiny<V>));
    const V weight = min(step.weight * squared * step.size * step.size, sqrt(all<V>(kHuge<V>)));
    // A zero direction must not mix with those that tie with the tail, so lift it clear of them.
    const V tail = held.one(m);
    const Mask<V> is_empty = coordinates.one(m) == 0;
    const V last = is_empty ? tail + (tail - held.one(0)) + weight + abs(tail) : tail;
    const V factor = 1 / sqrt(squared);
    diagonal_.fill(m + 1, [&](Index i) { return L::indices(i) < all<V>(m) ? held.many(i) : last; });
    unit_.fill(m + 1, [&](Index i) { return coordinates.many(i) * factor; });
    secular_.solve(diagonal_, unit_, weight, lowered, rotation_);
    lowered.set_one(m, is_empty ? tail : lowered.one(m));
    lowered.set_one(m + 1, tail);
  }

  // Turn the basis to the m lowest eigenvectors of the last `downdate`.
  void rotate(Basis<L>& basis) const { mix(basis, {basis.rows, m, direction_, m + 1}, is_valid); }

  // Take these eigenvalues, with the highest of the directions merged into the tail.
  void merge(List<L> next, Mask<V> chosen) const {
    const V tail = next.one(listed - 1);
    values.fill(m + 1, [&](Index i) {
      return chosen ? (L::indices(i) < all<V>(m) ? next.many(i) : tail) : values.many(i);
    });
  }

  // One Newton–Schulz step towards orthonormal rows, in the lanes that are `chosen`.
  void polish(Basis<L>& basis, Mask<V> chosen) const {
    if (!any(chosen)) return;
    lower_gram(stack_of(basis.rows, m), basis.columns, rotation_);
    for (Index i = 0; i < m; ++i) {
      for (Index j = 0; j <= i; ++j) {
        const V identity = all<V>(i == j ? 1 : 0);
        const V weight = identity - (rotation_[i].one(j) - identity) / 2;
        rotation_[i].set_one(j, weight);
        rotation_[j].set_one(i, weight);
      }
    }
    mix(basis, stack_of(basis.rows, m), chosen);
  }

 private:
  void mix(Basis<L>& basis, const Stack<L>& rows, Mask<V> chosen) const {
    if (!any(chosen)) return;
    mixer_.mix(rotation_, rows, basis.columns, basis.home, m, chosen);
    basis.rows = basis.home;
  }

  List<L> diagonal_, unit_;
  Table<L> direction_, rotation_;
  Secular<L> secular_;
  Mixer<L> mixer_;
};

}  // namespace oapca::OAPCA_SET
