// What the handler asks of the kernel, which is compiled once for each instruction set.
#pragma once

#include <array>
#include <cstdint>

#include "crew.h"

namespace oapca {

using Index = std::int64_t;

enum class Rule : std::uint8_t { kAdaptivePca, kFollowTheLeader, kAutoPca, kTracker };

// A rule's operands are what is `carried`, then what is `given`. Its results are what is `carried`,
// then what is `made`. Each word is a buffer: `f` for floats, `i` for int32 or `?` for bool, then a
// letter for each axis. There are b rows of c columns, m directions with p = m + 1 values, F and A
// members of the two kinds with M in all, and w sizes in a window. t is b or 0.
struct Signature {
  const char *carried, *given, *made;
};

#define OAPCA_POOL "fFmc fFp iF fF  fAmc fAp fA fA fA iA  fM f fw i"
#define OAPCA_MEMBERS "fbc fF fA fA fA"
constexpr std::array<Signature, 4> kSignatures{{
    {"fmc fp f f f i", "fbc f f f", "?b fb fb fb fb fb"},
    {"fmc fp i f", "fbc f", "?b fb fb"},
    {OAPCA_POOL, OAPCA_MEMBERS, "?b fb ib"},
    {OAPCA_POOL "  fkc fc fc fc  fkk f f  fw i  i  ?t ft ftk ft", OAPCA_MEMBERS " i f f", ""},
}};

constexpr int kMostBuffers = 40, kMostLanes = 16;
constexpr int kFollowers = 5, kAdapters = 2, kMembers = kFollowers + kAdapters, kWindow = 256;

struct Shape {
  Rule rule;
  bool is_double, has_trace;
  Index n, k, rank, columns, rounds;

  // A pool is played alone, and finds its state in its results.
  [[nodiscard]] constexpr bool has_pool() const { return rule >= Rule::kAutoPca; }
  [[nodiscard]] constexpr Shape with_one_row() const {
    return {rule, is_double, has_trace, n, k, rank, columns, 1};
  }
  // Lanes gain only while their bases stay in the cache.
  [[nodiscard]] constexpr bool fits_in_lanes() const { return rank * columns <= 2048; }
  // Longer frames make fewer passes over the basis, which matters once it has left the cache.
  [[nodiscard]] constexpr Index frame_rows() const { return columns > 8192 ? 32 : 16; }
  // Frames pay once a row is several times longer than its short coordinates.
  [[nodiscard]] constexpr bool has_frames() const {
    return rounds >= 16 && columns >= 4 * (rank + frame_rows());
  }
};

struct Run {
  std::array<const void*, kMostBuffers> operands;
  std::array<void*, kMostBuffers> results;
  // Shares a pool's members between threads, if it is not null.
  Crew* crew = nullptr;

  template <class Entry>
  [[nodiscard]] const Entry* operand(int buffer) const {
    return static_cast<const Entry*>(operands[buffer]);
  }
  template <class Entry>
  [[nodiscard]] Entry* result(int buffer) const {
    return static_cast<Entry*>(results[buffer]);
  }
};

// Each plays runs side by side, no more than fit in a vector. False means that memory ran out.
namespace plain {
bool play(const Shape& shape, const Run* runs, int size) noexcept;
}
namespace avx2 {
bool play(const Shape& shape, const Run* runs, int size) noexcept;
}
namespace avx512 {
bool play(const Shape& shape, const Run* runs, int size) noexcept;
}

}  // namespace oapca
