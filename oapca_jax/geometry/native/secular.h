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

  // The equation as a constant and masses at a root's two poles: high·r² + b·r − low = 0.
  struct Model {
    V high, b, low;
    // A step of Δ leaves the model wrong by error·Δ³, over the distances to those poles.
    V error;
  };

  // A root that has settled stays as it is, however long the others in its vector take.
  void find_roots() const {
    for (Index i = 0; i < p_; i += L::kStep) {
      moving_.set_many(i, L::indices(i) < all<V>(p_) ? all<V>(1) : V{});
      move(i, root_of(first_model(i)));
    }
    bool is_moving = true;
    for (int count = 0; count < kMostIterations && is_moving; ++count) {
      is_moving = false;
      for (Index i = 0; i < p_; i += L::kStep) {
        const Mask<V> moves = moving_.many(i) > 0;
        if (!any(moves)) continue;
        is_moving = true;
        moving_.set_many(i, (moves & ~improve(i, moves)) ? all<V>(1) : V{});
      }
    }
  }

  // Take a step, and say which roots it has settled. Knowing its error saves a step to confirm it.
  [[nodiscard]] OAPCA_INLINE Mask<V> improve(Index i, Mask<V> moves) const {
    const T tolerance = kIsDouble<V> ? T(6.055454452393343e-6) : T(4.921566601151848e-3);  // ∛eps
    const Model model = graggs_model(i);
    const V before = ratios_.many(i);
    const V share = to_upper_.many(i) / width(i);
    const V ratio = moves ? root_of(model) : before;
    move(i, ratio);
    const V to_lower = to_lower_.many(i);
    const V to_upper = to_upper_.many(i);
    const V change = abs(ratio - before);
    const V step = change * share * to_upper;
    const V slope = model.low * to_upper * to_upper + model.high * to_lower * to_lower;
    const Mask<V> is_exact = model.error * step * step * step * width(i) <= kEps<V> / 4 * slope;
    return ~(change > tolerance * ratio) | (is_exact & (change < ratio / 2));
  }

  [[nodiscard]] OAPCA_INLINE V width(Index i) const { return poles().many(i) - poles_.many(i); }

  OAPCA_INLINE void move(Index i, V ratio) const {
    const V to_upper = width(i) / (1 + ratio);
    ratios_.set_many(i, ratio);
    to_upper_.set_many(i, to_upper);
    to_lower_.set_many(i, to_upper * ratio);
  }

  static OAPCA_INLINE V root_of(const Model& model) {
    const V b = model.b;
    const V larger = (abs(b) + sqrt(b * b + 4 * model.low * model.high)) / 2;
    return (b > 0 ? model.low : larger) / (b > 0 ? larger : model.high);
  }

  // Call add(j, 1/distance) for each pole but a root's own two, which enter its model exactly.
  template <class Add>
  OAPCA_INLINE void over_others(Index i, V to_lower, V to_upper, Add add) const {
    const auto below = [&](Index j) { return (poles().one(j) - poles_.many(i)) - to_lower; };
    const auto above = [&](Index j) { return (poles().one(j) - poles().many(i)) + to_upper; };
    for (Index j = 0; j < i - 1; ++j) add(j, 1 / below(j));
    if constexpr (!L::kHasLanes) {
      for (Index j = i > 0 ? i - 1 : 0; j < i + L::kStep && j < p_; ++j) {
        const V places = all<V>(j) - L::indices(i);
        const V inverse = 1 / (places > 0 ? above(j) : below(j));
        add(j, abs(places + T(0.5)) < 1 ? V{} : inverse);
      }
    }
    for (Index j = i + L::kStep; j < p_; ++j) add(j, 1 / above(j));
  }

  // The other poles as they are seen from the middle. Unlike Gragg's, this model adds nothing to a
  // tiny mass, and so puts that root next to its pole at once.
  [[nodiscard]] OAPCA_INLINE Model first_model(Index i) const {
    V rest{};
    over_others(i, width(i) / 2, width(i) / 2,
                [&](Index j, V inverse) { rest = fma(masses().one(j), inverse, rest); });
    return {masses().many(i), middle_term(i, rest), masses_.many(i), V{}};
  }

  // The other poles are several roundings away, so the powers of a distance stay in range.
  [[nodiscard]] OAPCA_INLINE Model graggs_model(Index i) const {
    const V lower = poles_.many(i);
    const V upper = poles().many(i);
    const V to_lower = to_lower_.many(i);
    const V to_upper = to_upper_.many(i);
    V total{};
    V low{};
    V high{};
    V error{};
    over_others(i, to_lower, to_upper, [&](Index j, V inverse) {
      const V term = masses().one(j) * inverse;
      const V cubed = term * (inverse * inverse);
      const V beyond = cubed * (poles().one(j) - upper);
      total += term;
      low += beyond;
      high = fma(cubed, poles().one(j) - lower, high);
      error = fma(beyond, (poles().one(j) - lower) * inverse, error);
    });
    const V per_width = 1 / width(i);
    low = low * per_width * to_lower * to_lower;
    high = high * per_width * to_upper * to_upper;
    return {fma(high, to_upper, masses().many(i)),
            middle_term(i, total) + (low * to_upper - high * to_lower),
            fma(low, to_lower, masses_.many(i)), error};
  }

  [[nodiscard]] OAPCA_INLINE V middle_term(Index i, V others) const {
    return (others - 1) * width(i) + (masses().many(i) - masses_.many(i));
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
