// Lists of numbers, laid out so that one piece of code serves many runs at once, or a single one.
//
// In lanes, a vector holds one entry of each run's list. For a single run it holds neighbouring
// entries, and a number of the run fills a whole vector. Both do the same arithmetic in the same
// order, so a run's result does not depend on the layout, nor on the other lanes.
#pragma once

#include <cstdlib>

#include "kernel.h"
#include "simd.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

namespace oapca::OAPCA_SET {

template <class Vector, bool kInLanes>
struct Layout {
  using V = Vector;
  static constexpr bool kHasLanes = kInLanes;
  static constexpr Index kLanes = kInLanes ? kWidth<V> : 1;
  // How many entries of a list one vector holds.
  static constexpr Index kStep = kWidth<V> / kLanes;

  static constexpr Index padded(Index size) { return (size + kStep - 1) / kStep * kStep; }

  // The indices of the entries that `many(i)` holds.
  static OAPCA_INLINE V indices(Index i) {
    if constexpr (kInLanes) return all<V>(i);
    return all<V>(i) + counting<V>(std::make_index_sequence<kWidth<V>>());
  }

  // Join the entries of a run that one vector holds, by halves.
  template <int kBit = kStep / 2, class Join>
  static OAPCA_INLINE V joined(V x, Join join) {
    if constexpr (kBit == 0) {
      return x;
    } else {
      const V other = swapped<kBit>(x, std::make_index_sequence<kWidth<V>>());
      return joined<kBit / 2>(join(x, other), join);
    }
  }
};

template <class T>
OAPCA_INLINE void copy(const T* from, Index size, T* to) {
  __builtin_memcpy(to, from, static_cast<std::size_t>(size) * sizeof(T));
}

template <class L>
struct List {
  using V = typename L::V;
  Real<V>* data;

  [[nodiscard]] OAPCA_INLINE V many(Index i) const {
    V x;
    __builtin_memcpy(&x, data + i * L::kLanes, sizeof x);
    return x;
  }
  [[nodiscard]] OAPCA_INLINE V one(Index i) const {
    if constexpr (L::kHasLanes) return many(i);
    return all<V>(data[i]);
  }
  OAPCA_INLINE void set_many(Index i, V x) const {
    // Unlike memcpy, a store of this type cannot change an index or a pointer, which saves reloads.
    using Unaligned [[gnu::aligned(sizeof(Real<V>))]] = V;
    *reinterpret_cast<Unaligned*>(data + i * L::kLanes) = x;
  }
  OAPCA_INLINE void set_one(Index i, V x) const {
    if constexpr (L::kHasLanes) return set_many(i, x);
    data[i] = x[0];
  }

  // Set the first `size` entries, and any padding, to `value(i)`.
  template <class F>
  OAPCA_INLINE void fill(Index size, F value) const {
    for (Index i = 0; i < size; i += L::kStep) set_many(i, value(i));
  }
  [[nodiscard]] OAPCA_INLINE V sum(Index begin, Index end) const {
    V total{};
    for (Index i = begin; i < end; ++i) total += one(i);
    return total;
  }
};

// Rows of equal length. Where they are summed over, their padding is zero.
template <class L>
struct Table {
  Real<typename L::V>* data;
  Index stride;

  OAPCA_INLINE List<L> operator[](Index row) const { return {data + row * stride * L::kLanes}; }
};

// Working memory, in one allocation. Its users are built twice: to measure it, and to take it.
class Arena {
 public:
  Arena() = default;
  ~Arena() { std::free(memory_); }
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;

  template <class L>
  Table<L> table(Index rows, Index columns) {
    using T = Real<typename L::V>;
    const Index stride = L::padded(columns);
    const auto bytes = static_cast<std::size_t>(rows * stride * L::kLanes) * sizeof(T);
    char* const first = memory_ == nullptr ? nullptr : memory_ + used_;
    used_ += bytes + kGap;
    if (first != nullptr) {
      if constexpr (!L::kHasLanes) __builtin_memset(first, 0, bytes);
#ifdef __SANITIZE_ADDRESS__
      ASAN_POISON_MEMORY_REGION(first + bytes, kGap);
#endif
    }
    return {reinterpret_cast<T*>(first), stride};
  }
  template <class L>
  List<L> list(Index size) {
    return {table<L>(1, size).data};
  }

  bool allocate() {
    memory_ = static_cast<char*>(std::aligned_alloc(OAPCA_BYTES, used_));
    used_ = 0;
    return memory_ != nullptr;
  }

 private:
  // Room between the tables, where the address sanitiser can see an overrun.
  static constexpr std::size_t kGap = OAPCA_BYTES;
  char* memory_ = nullptr;
  std::size_t used_ = 0;
};

}  // namespace oapca::OAPCA_SET
