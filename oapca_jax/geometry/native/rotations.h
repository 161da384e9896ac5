// Rotations of k axes, as in geometry/rotations.py, for a single run.
#pragma once

#include <cmath>

#include "products.h"

namespace oapca::OAPCA_SET {

template <class V>
class Rotations {
  using L = Layout<V, false>;
  using T = Real<V>;
  using Square = Table<L>;

 public:
  Rotations(Arena& arena, Index k)
      : k_(k), mixer_(arena, k), turned_(arena.table<L>(k, k)), spare_(arena.table<L>(k, k)) {}

  template <class F>
  OAPCA_INLINE void fill(Square matrix, F entry) const {
    for (Index i = 0; i < k_; ++i) {
      for (Index j = 0; j < k_; ++j) matrix[i].data[j] = entry(i, j);
    }
  }

  // Set `out`, which may be either of them, to matrix @ rows.
  void multiply(Square matrix, Table<L> rows, Index columns, Table<L> out) const {
    fill(turned_, [&](Index i, Index j) { return matrix[j].data[i]; });
    mixer_.mix(turned_, stack_of(rows, k_), columns, out, k_);
  }

  // Replace a matrix of cosines by its orthogonal polar factor, by Newton–Schulz steps. Each raises
  // a small singular value by half, so this fails if one is below about √eps.
  [[nodiscard]] bool orthogonalise(Square matrix) const {
    for (int step = 0; step < (kIsDouble<V> ? 48 : 23); ++step) {
      const T error = shortfall(matrix);
      fill(spare_, [&](Index i, Index j) { return T(i == j) + spare_[i].data[j] / 2; });
      multiply(matrix, spare_, k_, matrix);
      if (error < kEps<V>) return true;
    }
    return false;
  }

  // The largest angle between two subspaces, given the cosines of their axes. Its squared sine is
  // the largest eigenvalue of the shortfall, whose powers tend to the projector that finds it.
  [[nodiscard]] T largest_angle(Square cosines, Square power) const {
    if (shortfall(cosines) < kEps<V> * kEps<V>) return 0;
    fill(power, [&](Index i, Index j) { return spare_[i].data[j]; });
    T trace = 0;
    for (int step = 0; step < Limits<V>::digits && std::abs(trace - 1) > kEps<V> * T(4 * k_);
         ++step) {
      trace = inner(power, power);
      multiply(power, power, k_, power);
      fill(power, [&](Index i, Index j) { return power[i].data[j] / trace; });
      trace = step == 0 ? 0 : trace;
    }
    return std::asin(std::sqrt(clip(all<V>(inner(power, spare_)), 0, 1)[0]));
  }

  // Replace a skew matrix H by (I − H)⁻¹(I + H). The symmetric part of I − H is I, so elimination
  // needs no pivoting.
  void cayley(Square matrix) const {
    fill(spare_, [&](Index i, Index j) { return T(i == j) - matrix[i].data[j]; });
    for (Index i = 0; i < k_; ++i) matrix[i].data[i] = 1;
    for (Index pivot = 0; pivot < k_; ++pivot) {
      const V divisor = spare_[pivot].one(pivot);
      for (const Square side : {spare_, matrix}) {
        side[pivot].fill(k_, [&](Index c) { return side[pivot].many(c) / divisor; });
      }
      for (Index i = 0; i < k_; ++i) {
        if (i == pivot) continue;
        const V factor = -spare_[i].one(pivot);
        for (const Square side : {spare_, matrix}) {
          side[i].fill(k_,
                       [&](Index c) { return fma(factor, side[pivot].many(c), side[i].many(c)); });
        }
      }
    }
  }

 private:
  // Put I − AᵀA in `spare_`, and return the sum of its squares.
  [[nodiscard]] T shortfall(Square matrix) const {
    mixer_.mix(matrix, stack_of(matrix, k_), k_, spare_, k_);
    fill(spare_, [&](Index i, Index j) { return T(i == j) - spare_[i].data[j]; });
    return inner(spare_, spare_);
  }

  [[nodiscard]] T inner(Square a, Square b) const { return dot(a[0], b[0], k_ * a.stride)[0]; }

  Index k_;
  Mixer<L> mixer_;
  Square turned_, spare_;
};

}  // namespace oapca::OAPCA_SET
