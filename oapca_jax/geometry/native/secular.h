// Eigenpairs of a diagonal matrix less a rank-one term. geometry/secular.py explains the method.
#pragma once

#include "lists.h"

namespace oapca::OAPCA_SET {

template <class L>
class Secular {
  using V = typename L::V;
  using T = Real<V>;
  static constexpr int kMostIterations = 40;

 public:
  Secular(Arena& arena, Index p)
      : p_(p),
        poles_(arena.list<L>(p + L::kStep)),
        masses_(arena.list<L>(p + L::kStep)),
        scaled_(arena.list<L>(p)),
        ratios_(arena.list<L>(p)),
        moving_(arena.list<L>(p)),
        to_lower_(arena.list<L>(p)),
        to_upper_(arena.list<L>(p)),
        coupling_(arena.list<L>(p)) {}

  // `downdate_eigh`. Entry j of eigenvector i goes to vectors[j][i].
  void solve(List<L> diagonal, List<L> unit, V weight, List<L> values, Table<L> vectors) const {
    const V largest = max(-diagonal.one(0), diagonal.one(p_ - 1));
    const V scale = max(max(weight, sqrt(all<V>(kEps<V>)) * largest), all<V>(kTiny<V> / kEps<V>));
    const V share = weight / scale;
    scaled_.fill(p_, [&](Index i) { return diagonal.many(i) / scale; });
    masses().fill(p_, [&](Index i) {
      return max(unit.many(i) * unit.many(i) * share, all<V>(kEps<V> * kEps<V>));
    });
    separate();
    // The masses sum to at most 1, so the lowest root is within 1 of the lowest pole.
    poles_.set_one(0, poles().one(0) - 2);
    masses_.set_one(0, V{});

    find_roots();
    values.fill(p_, [&](Index i) { return diagonal.many(i) - scale * to_upper_.many(i); });
    for (Index i = 1; i < p_; ++i) values.set_one(i, max(values.one(i), diagonal.one(i - 1)));
    find_couplings(unit);
    find_vectors(vectors);
  }

 private:
  // Root i lies between entries i and i + 1 of `poles_`, whose first is a pole without mass.
  [[nodiscard]] List<L> poles() const { return {poles_.data + L::kLanes}; }
  [[nodiscard]] List<L> masses() const { return {masses_.data + L::kLanes}; }

  void separate() const {
    poles().fill(p_, [&](Index i) {
      V least = scaled_.many(i);
      for (Index j = i + 1; j < p_; ++j) {
        const V places = all<V>(j) - L::indices(i);
        const V ceiling = scaled_.one(j) - places * (4 * kEps<V> * (1 + abs(scaled_.one(j))));
        const V lower = ceiling < least ? ceiling : least;
        least = L::kHasLanes ? lower : (places > 0 ? lower : least);
      }
      return least;
    });
  }

  // A root that has settled stays as it is, however long the others in its vector take.
  void find_roots() const {
    const T tolerance = kIsDouble<V> ? T(6.055454452393343e-6) : T(4.921566601151848e-3);  // ∛eps
    ratios_.fill(p_, [](Index) { return all<V>(1); });
    moving_.fill(p_, [&](Index i) { return L::indices(i) < all<V>(p_) ? all<V>(1) : V{}; });
    for (Index i = 0; i < p_; i += L::kStep) divide(i, all<V>(1));
    bool is_moving = true;
    for (int count = 0; count < kMostIterations && is_moving; ++count) {
      is_moving = false;
      for (Index i = 0; i < p_; i += L::kStep) {
        const Mask<V> moves = moving_.many(i) > 0;
        if (!any(moves)) continue;
        is_moving = true;
        const V before = ratios_.many(i);
        const V ratio = moves ? improved(i) : before;
        ratios_.set_many(i, ratio);
        moving_.set_many(i, abs(ratio - before) > tolerance * ratio ? all<V>(1) : V{});
        divide(i, ratio);
      }
    }
  }

  OAPCA_INLINE void divide(Index i, V ratio) const {
    const V to_upper = (poles().many(i) - poles_.many(i)) / (1 + ratio);
    to_upper_.set_many(i, to_upper);
    to_lower_.set_many(i, to_upper * ratio);
  }

  // Gragg's step. A root's own two poles enter its model exactly, so the sums leave them out. All
  // other poles are several roundings away, and the cube of a distance stays in range.
  [[nodiscard]] OAPCA_INLINE V improved(Index i) const {
    const V lower = poles_.many(i);
    const V upper = poles().many(i);
    const V to_lower = to_lower_.many(i);
    const V to_upper = to_upper_.many(i);
    V low{};
    V high{};
    V rest{};
    const auto add = [&](Index j, V inverse) {
      const V cubed = (masses().one(j) * inverse) * (inverse * inverse);
      const V term = cubed * (poles().one(j) - upper);
      low += term;
      high = fma(cubed, poles().one(j) - lower, high);
      rest = fma(term, poles().one(j) - lower, rest);
    };
    const auto below = [&](Index j) { return (poles().one(j) - lower) - to_lower; };
    const auto above = [&](Index j) { return (poles().one(j) - upper) + to_upper; };
    for (Index j = 0; j < i - 1; ++j) add(j, 1 / below(j));
    if constexpr (!L::kHasLanes) {
      for (Index j = i > 0 ? i - 1 : 0; j < i + L::kStep && j < p_; ++j) {
        const V places = all<V>(j) - L::indices(i);
        const V inverse = 1 / (places > 0 ? above(j) : below(j));
        add(j, abs(places + T(0.5)) < 1 ? V{} : inverse);
      }
    }
    for (Index j = i + L::kStep; j < p_; ++j) add(j, 1 / above(j));

    const V width = upper - lower;
    const V per_width = 1 / width;
    low = fma(low * per_width * to_lower * to_lower, to_lower, masses_.many(i));
    high = fma(high * per_width * to_upper * to_upper, to_upper, masses().many(i));
    const V b = (rest - 1) * width + high - low;
    const V larger = (abs(b) + sqrt(b * b + 4 * low * high)) / 2;
    return (b > 0 ? low : larger) / (b > 0 ? larger : high);
  }

  // Gu and Eisenstat's weights. A double has the range for several factors to share a division.
  void find_couplings(List<L> signs) const {
    constexpr Index kFactors = kIsDouble<V> ? 4 : 1;
    coupling_.fill(p_, [&](Index j) {
      const V pole = poles().many(j);
      V product = all<V>(1);
      for (Index first = 0; first < p_; first += kFactors) {
        V distances = all<V>(1);
        V gaps = all<V>(1);
        for (Index i = first; i < first + kFactors && i < p_; ++i) {
          const V gap = pole - poles().one(i);
          distances *=
              gap >= 0 ? gap + to_upper_.one(i) : (pole - poles_.one(i)) - to_lower_.one(i);
          gaps *= gap == 0 ? all<V>(1) : gap;
        }
        product *= distances / gaps;
      }
      return copysign(sqrt(product), signs.many(j));
    });
  }

  void find_vectors(Table<L> vectors) const {
    for (Index i = 0; i < p_; i += L::kStep) {
      const V lower = poles_.many(i);
      const V upper = poles().many(i);
      const V to_lower = to_lower_.many(i);
      const V to_upper = to_upper_.many(i);
      V squared{};
      for (Index j = 0; j < p_; ++j) {
        const V gap = poles().one(j) - upper;
        const V distance = gap >= 0 ? gap + to_upper : (poles().one(j) - lower) - to_lower;
        const V entry = coupling_.one(j) / distance;
        vectors[j].set_many(i, entry);
        squared = fma(entry, entry, squared);
      }
      const V factor = 1 / sqrt(squared);
      for (Index j = 0; j < p_; ++j) vectors[j].set_many(i, vectors[j].many(i) * factor);
    }
  }

  Index p_;
  List<L> poles_, masses_, scaled_, ratios_, moving_, to_lower_, to_upper_, coupling_;
};

}  // namespace oapca::OAPCA_SET
