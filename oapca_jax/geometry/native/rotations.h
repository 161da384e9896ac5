// Rotations of k axes, as in geometry/rotations.py, for a single run.
#pragma once

#include <cmath>

#include "lists.h"

namespace oapca::OAPCA_SET {

template <class V>
class Square {
  using T = Real<V>;

 public:
  const Table<Layout<V, false>> table;

  Square(Arena& arena, Index k) : table(arena.table<Layout<V, false>>(k, k)), k_(k) {}

  OAPCA_INLINE T& operator()(Index i, Index j) const { return table[i].data[j]; }

  template <class F>
  OAPCA_INLINE void fill(F entry) const {
    for (Index i = 0; i < k_; ++i) {
      for (Index j = 0; j < k_; ++j) (*this)(i, j) = entry(i, j);
    }
  }

  // Entry (i, j) becomes Σₗ term(i, l, j).
  template <class F>
  OAPCA_INLINE void fill_sums(F term) const {
    fill([&](Index i, Index j) {
      T sum = 0;
      for (Index l = 0; l < k_; ++l) sum += term(i, l, j);
      return sum;
    });
  }

  // Set `rotation` to the orthogonal polar factor of this matrix of cosines, which is used up, and
  // return the least singular value. Jacobi's rotations make its rows orthogonal.
  T nearest(const Square& rotation, const Square& turns) const {
    turns.fill([](Index i, Index j) { return T(i == j); });
    bool has_turned = true;
    for (int sweep = 0; sweep < kMostSweeps && has_turned; ++sweep) {
      has_turned = false;
      for (Index i = 0; i < k_; ++i) {
        for (Index j = 0; j < i; ++j) {
          const T first = product(i, i);
          const T second = product(j, j);
          const T overlap = product(i, j);
          if (!(std::abs(overlap) > 2 * kEps<V> * std::sqrt(first * second))) continue;
          has_turned = true;
          const T z = (second - first) / (2 * overlap);
          const T tangent = std::copysign(T(1), z) / (std::abs(z) + std::sqrt(1 + z * z));
          turn(i, j, tangent);
          turns.turn(i, j, tangent);
        }
      }
    }
    T least = kInfinity<V>;
    for (Index i = 0; i < k_; ++i) {
      const T length = std::sqrt(product(i, i));
      least = length >= least ? least : length;
      if (!(length > 0)) return 0;
      for (Index j = 0; j < k_; ++j) (*this)(i, j) /= length;
    }
    rotation.fill_sums([&](Index i, Index l, Index j) { return turns(l, i) * (*this)(l, j); });
    return least;
  }

  // Set `rotation` to (I − H)⁻¹(I + H) for this skew matrix H, which is used up. The symmetric part
  // of I − H is I, so elimination needs no pivoting.
  void cayley(const Square& rotation) const {
    const Square& left = *this;
    rotation.fill([&](Index i, Index j) { return T(i == j) + left(i, j); });
    fill([&](Index i, Index j) { return T(i == j) - left(i, j); });
    for (Index pivot = 0; pivot < k_; ++pivot) {
      for (Index i = 0; i < k_; ++i) {
        const T factor = i == pivot ? 0 : left(i, pivot) / left(pivot, pivot);
        for (Index j = 0; j < k_; ++j) {
          left(i, j) -= factor * left(pivot, j);
          rotation(i, j) -= factor * rotation(pivot, j);
        }
      }
    }
    rotation.fill([&](Index i, Index j) { return rotation(i, j) / left(i, i); });
  }

 private:
  static constexpr int kMostSweeps = 30;

  [[nodiscard]] T product(Index i, Index j) const {
    T sum = 0;
    for (Index l = 0; l < k_; ++l) sum += (*this)(i, l) * (*this)(j, l);
    return sum;
  }

  void turn(Index i, Index j, T tangent) const {
    const T cosine = 1 / std::sqrt(1 + tangent * tangent);
    for (Index l = 0; l < k_; ++l) {
      const T one = (*this)(i, l);
      const T other = (*this)(j, l);
      (*this)(i, l) = cosine * (one - tangent * other);
      (*this)(j, l) = cosine * (other + tangent * one);
    }
  }

  Index k_;
};

}  // namespace oapca::OAPCA_SET
