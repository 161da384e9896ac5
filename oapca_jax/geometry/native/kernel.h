// What the handler asks of the kernel, which is compiled once for each instruction set.
#pragma once

#include <array>
#include <cstdint>

namespace oapca {

using Index = std::int64_t;

enum class Rule : std::uint8_t { kAdaptivePca, kFollowTheLeader };

// The numbers of a rule beside its spectrum: those in its state, its settings, and those of `Info`.
struct Numbers {
  int carried, settings, reported;
};

constexpr Numbers numbers_of(Rule rule) {
  return rule == Rule::kAdaptivePca ? Numbers{3, 3, 5} : Numbers{1, 1, 2};
}

// The order of the buffers. Operands go on with the carried numbers and the settings, and results
// with the carried numbers and the reported ones. `kRows` is the rows, and whether each was valid.
enum Buffer : std::uint8_t { kRows, kBasis, kValues, kCount, kNumbers };
constexpr int kMostBuffers = kNumbers + 8;
constexpr int kMostLanes = 16;

struct Shape {
  Rule rule;
  bool is_double;
  Index n, k, rank, columns, rounds;

  // Longer frames make fewer passes over the basis, which matters once it has left the cache.
  [[nodiscard]] constexpr Index frame_rows() const { return columns > 8192 ? 32 : 16; }
  // Frames pay once a row is several times longer than its short coordinates.
  [[nodiscard]] constexpr bool has_frames() const {
    return rounds >= 16 && columns >= 4 * (rank + frame_rows());
  }
};

// The buffers of runs that are played side by side. Several must fit in one vector.
struct Runs {
  int size;
  std::array<std::array<const void*, kMostBuffers>, kMostLanes> operands;
  std::array<std::array<void*, kMostBuffers>, kMostLanes> results;
};

// Each returns false if it could not get memory.
namespace plain {
bool play(const Shape& shape, const Runs& runs) noexcept;
}
namespace avx2 {
bool play(const Shape& shape, const Runs& runs) noexcept;
}
namespace avx512 {
bool play(const Shape& shape, const Runs& runs) noexcept;
}

}  // namespace oapca
