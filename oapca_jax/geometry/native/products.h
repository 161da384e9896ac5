// The products that touch long rows, in tiles that stay in registers.
#pragma once

#include <array>

#include "lists.h"

namespace oapca::OAPCA_SET {

// Rows longer than this do not stay in the cache, and are fetched ahead.
constexpr Index kCached = 4096;

// The rows of one table, followed by those of another.
template <class L>
struct Stack {
  Table<L> top;
  Index top_rows;
  Table<L> bottom;
  Index rows;

  // A tile may reach past the last row, and then repeats it.
  OAPCA_INLINE List<L> operator[](Index row) const {
    row = row < rows ? row : rows - 1;
    return row < top_rows ? top[row] : bottom[row - top_rows];
  }
};

template <class L>
Stack<L> stack_of(Table<L> table, Index rows) {
  return {table, rows, table, rows};
}

// The inner products of each `a` with each `b`, over some columns. Column c goes to partial sum
// c mod width in both layouts. The same columns of `coming` are fetched into the cache meanwhile.
template <std::size_t kA, std::size_t kB, class L, class V = typename L::V>
OAPCA_INLINE std::array<V, kA * kB> dots(const std::array<List<L>, kA>& a,
                                         const std::array<List<L>, kB>& b, Index begin, Index end,
                                         const Real<V>* coming = nullptr) {
  std::array<std::array<V, L::kLanes>, kA * kB> sums{};
  for (Index first = begin; first < end; first += kWidth<V>) {
    if (coming != nullptr) __builtin_prefetch(coming + first, 0, 2);
    OAPCA_UNROLL
    for (Index part = 0; part < L::kLanes; ++part) {
      if (first + part >= end) break;
      OAPCA_UNROLL
      for (std::size_t i = 0; i < kA * kB; ++i) {
        sums[i][part] =
            fma(a[i / kB].many(first + part), b[i % kB].many(first + part), sums[i][part]);
      }
    }
  }
  std::array<V, kA * kB> totals;
  OAPCA_UNROLL
  for (std::size_t i = 0; i < kA * kB; ++i) {
    OAPCA_UNROLL
    for (Index part = L::kLanes - 1; part > 0; --part) {
      sums[i][part - (Index{1} << (63 - __builtin_clzll(part)))] += sums[i][part];
    }
    // Adding zero gives a zero one sign, whatever padding was summed.
    totals[i] = L::joined(sums[i][0], [](V x, V y) { return x + y; }) + 0;
  }
  return totals;
}

template <class L>
typename L::V dot(List<L> x, List<L> y, Index columns) {
  return dots<1, 1, L>({x}, {y}, 0, columns)[0];
}

// The largest size of an entry, which is not finite if any entry is not.
template <class L, class V = typename L::V>
V largest_entry(List<L> x, Index columns) {
  // The bits of sizes order as the sizes do, with infinity and NaN above all that is finite.
  const auto larger = [](V a, V b) { return bits_as<Mask<V>>(a) > bits_as<Mask<V>>(b) ? a : b; };
  V largest{};
  for (Index c = 0; c < columns; c += L::kStep) largest = larger(largest, abs(x.many(c)));
  return L::joined(largest, larger);
}

// Lanes have independent sums enough in one product. A single run takes several rows at once.
template <class L>
constexpr std::size_t kDotRows = L::kHasLanes ? 1 : 4;

template <std::size_t kSize, class L>
OAPCA_INLINE std::array<List<L>, kSize> tile_of(const Stack<L>& rows, Index first) {
  std::array<List<L>, kSize> tile;
  OAPCA_UNROLL
  for (std::size_t i = 0; i < kSize; ++i) tile[i] = rows[first + static_cast<Index>(i)];
  return tile;
}

// Set `inside` to rows @ x, and take inside @ rows from x.
template <class L>
void project_out(Table<L> rows, Index count, Index columns, List<L> x, List<L> inside) {
  using V = typename L::V;
  constexpr Index kRows = kDotRows<L>;
  for (Index j = 0; j < count; j += kRows) {
    const auto found = dots<kRows, 1, L>(tile_of<kRows>(stack_of(rows, count), j), {x}, 0, columns);
    for (Index i = 0; i < kRows && j + i < count; ++i) inside.set_one(j + i, found[i]);
  }
  constexpr Index kStrip = 4;
  const Index last = L::padded(columns) - L::kStep;
  for (Index first = 0; first < columns; first += kStrip * L::kStep) {
    std::array<Index, kStrip> at;
    std::array<V, kStrip> rest;
    OAPCA_UNROLL
    for (Index c = 0; c < kStrip; ++c) {
      at[c] = first + c * L::kStep < last ? first + c * L::kStep : last;
      rest[c] = x.many(at[c]);
    }
    for (Index j = 0; j < count; ++j) {
      const V weight = -inside.one(j);
      OAPCA_UNROLL
      for (Index c = 0; c < kStrip; ++c) rest[c] = fma(weight, rows[j].many(at[c]), rest[c]);
    }
    OAPCA_UNROLL
    for (Index c = 0; c < kStrip; ++c) x.set_many(at[c], rest[c]);
  }
}

// Set `out` to a @ bᵀ, or only its lower triangle if that `is_symmetric`.
template <class L>
void inner_products(const Stack<L>& a, const Stack<L>& b, Index columns, Table<L> out,
                    bool is_symmetric) {
  // Panels of this many columns stay in the cache.
  constexpr Index kPanel = 1024;
  constexpr Index kRows = kDotRows<L>;
  constexpr Index kOthers = OAPCA_BYTES == 64 ? kRows : (kRows + 1) / 2;
  for (Index begin = 0; begin < columns; begin += kPanel) {
    const Index end = begin + kPanel < columns ? begin + kPanel : columns;
    // Each of the first tiles fetches a row of the next panel.
    Index fetched = columns > kCached && end + kPanel <= columns ? 0 : a.rows;
    for (Index i = 0; i < a.rows; i += kRows) {
      for (Index j = 0; j < (is_symmetric ? i + kRows : b.rows); j += kOthers) {
        const auto* coming = fetched < a.rows ? a[fetched++].data + kPanel : nullptr;
        const auto found = dots(tile_of<kRows>(a, i), tile_of<kOthers>(b, j), begin, end, coming);
        for (Index entry = 0; entry < kRows * kOthers; ++entry) {
          const Index row = i + entry / kOthers;
          const Index column = j + entry % kOthers;
          if (row >= a.rows || column >= (is_symmetric ? row + 1 : b.rows)) continue;
          out[row].set_one(column, begin == 0 ? found[entry] : out[row].one(column) + found[entry]);
        }
      }
    }
  }
}

template <class L>
void lower_gram(const Stack<L>& rows, Index columns, Table<L> gram) {
  inner_products(rows, rows, columns, gram, true);
}

// Replaces rows by combinations of them.
template <class L>
class Mixer {
  using V = typename L::V;
  static constexpr Index kRows = 4, kStrip = 3, kAhead = 4 * kStrip * kWidth<V>;

 public:
  Mixer(Arena& arena, Index most_rows) : strip_(arena.table<L>(most_rows, kStrip * L::kStep)) {}

  // Set row i < count of `out` to Σⱼ weights[j][i]·rows[j], in the lanes that are `chosen`, and
  // otherwise to rows[i]. `out` may be where the rows are.
  void mix(Table<L> weights, const Stack<L>& rows, Index columns, Table<L> out, Index count,
           Mask<V> chosen = ~Mask<V>{}) const {
    Index first = 0;
    for (; first + kStrip * L::kStep <= L::padded(columns); first += kStrip * L::kStep) {
      if (columns > kCached && first + kAhead + kStrip * L::kStep <= columns)
        fetch(rows, first + kAhead);
      mix_strip<kStrip>(weights, rows, first, chosen, out, count);
    }
    for (; first < columns; first += L::kStep)
      mix_strip<1>(weights, rows, first, chosen, out, count);
  }

 private:
  // The processor's own prefetcher does not follow so many rows at once.
  static OAPCA_INLINE void fetch(const Stack<L>& rows, Index first) {
    for (Index j = 0; j < rows.rows; ++j) {
      for (Index c = 0; c < kStrip * kWidth<V>; c += 64 / sizeof(Real<V>))
        __builtin_prefetch(rows[j].data + first + c, 0, 2);
    }
  }

  template <Index kVectors>
  OAPCA_INLINE void mix_strip(Table<L> weights, const Stack<L>& rows, Index first, Mask<V> chosen,
                              Table<L> out, Index count) const {
    const Table<L> strip{strip_.data, kStrip * L::kStep};
    for (Index j = 0; j < rows.rows; ++j) {
      const List<L> row = rows[j];
      OAPCA_UNROLL
      for (Index c = 0; c < kVectors; ++c)
        strip[j].set_many(c * L::kStep, row.many(first + c * L::kStep));
    }
    Index i = 0;
    if constexpr (OAPCA_BYTES == 64 && kVectors > 1) {  // It has twice the registers.
      for (; i + 2 * kRows <= count; i += 2 * kRows) {
        mix_tile<2 * kRows, kVectors>(weights, rows.rows, i, first, chosen, out, i + 2 * kRows);
      }
    }
    for (; i < count; i += kRows)
      mix_tile<kRows, kVectors>(weights, rows.rows, i, first, chosen, out, count);
  }

  template <Index kTile, Index kVectors>
  OAPCA_INLINE void mix_tile(Table<L> weights, Index terms, Index i, Index first, Mask<V> chosen,
                             Table<L> out, Index count) const {
    const Table<L> strip{strip_.data, kStrip * L::kStep};
    const auto row = [&](Index e) {
      return i + e / kVectors < count ? i + e / kVectors : count - 1;
    };
    const auto column = [](Index e) { return e % kVectors * L::kStep; };
    std::array<V, kTile * kVectors> sums{};
    for (Index j = 0; j < terms; ++j) {
      OAPCA_UNROLL
      for (Index e = 0; e < kTile * kVectors; ++e) {
        sums[e] = fma(weights[j].one(row(e)), strip[j].many(column(e)), sums[e]);
      }
    }
    OAPCA_UNROLL
    for (Index e = 0; e < kTile * kVectors; ++e) {
      if constexpr (L::kHasLanes) sums[e] = chosen ? sums[e] : strip[row(e)].many(column(e));
      out[row(e)].set_many(first + column(e), sums[e]);
    }
  }

  Table<L> strip_;
};

}  // namespace oapca::OAPCA_SET
