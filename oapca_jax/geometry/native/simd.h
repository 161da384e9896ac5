// Vectors of float or double, and the few operations that differ between instruction sets.
//
// The build forbids the compiler to fuse a product with a sum. So an expression rounds in the same
// way wherever it is inlined, and `fma` fuses where speed needs it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <type_traits>
#include <utility>

#if defined(__x86_64__)
// GCC 12 warns of its own square root.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#else
#error "The native round is for x86-64 and 64-bit ARM."
#endif

#define OAPCA_INLINE inline __attribute__((always_inline))
#define OAPCA_UNROLL _Pragma("GCC unroll 32")

namespace oapca::OAPCA_SET {

#if defined(__AVX512F__) && OAPCA_BYTES == 64
#define OAPCA_X86(name) _mm512_##name
#elif defined(__AVX2__) && OAPCA_BYTES == 32
#define OAPCA_X86(name) _mm256_##name
#elif defined(__x86_64__)
#define OAPCA_X86(name) _mm_##name
#endif

using Floats = float __attribute__((vector_size(OAPCA_BYTES)));
using Doubles = double __attribute__((vector_size(OAPCA_BYTES)));

template <class V>
using Real = std::remove_cv_t<std::remove_reference_t<decltype(std::declval<V>()[0])>>;
template <class V>
using Mask = decltype(V{} < V{1});
template <class V>
using Limits = std::numeric_limits<Real<V>>;
template <class V>
constexpr int kWidth = OAPCA_BYTES / sizeof(Real<V>);
template <class V>
constexpr bool kIsDouble = sizeof(Real<V>) == sizeof(double);
template <class V>
constexpr Real<V> kEps = Limits<V>::epsilon();
template <class V>
constexpr Real<V> kTiny = Limits<V>::min();
template <class V>
constexpr Real<V> kHuge = Limits<V>::max();
template <class V>
constexpr Real<V> kInfinity = Limits<V>::infinity();

template <class V, class Number>
OAPCA_INLINE V all(Number value) {
  return static_cast<Real<V>>(value) - V{};
}

template <class To, class From>
OAPCA_INLINE To bits_as(From value) {
  To result;
  __builtin_memcpy(&result, &value, sizeof result);
  return result;
}

#if defined(__aarch64__)
OAPCA_INLINE Floats sqrt(Floats x) { return vsqrtq_f32(x); }
OAPCA_INLINE Doubles sqrt(Doubles x) { return vsqrtq_f64(x); }
OAPCA_INLINE Floats fma(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
OAPCA_INLINE Doubles fma(Doubles a, Doubles b, Doubles c) { return vfmaq_f64(c, a, b); }
#else
OAPCA_INLINE Floats sqrt(Floats x) { return OAPCA_X86(sqrt_ps)(x); }
OAPCA_INLINE Doubles sqrt(Doubles x) { return OAPCA_X86(sqrt_pd)(x); }
#if OAPCA_BYTES > 16
OAPCA_INLINE Floats fma(Floats a, Floats b, Floats c) { return OAPCA_X86(fmadd_ps)(a, b, c); }
OAPCA_INLINE Doubles fma(Doubles a, Doubles b, Doubles c) { return OAPCA_X86(fmadd_pd)(a, b, c); }
#else
template <class V>
OAPCA_INLINE V fma(V a, V b, V c) {
  return a * b + c;
}
#endif
#endif

template <class M>
OAPCA_INLINE bool any(M mask) {
#if defined(__aarch64__)
  return vmaxvq_u32(bits_as<uint32x4_t>(mask)) != 0;
#elif OAPCA_BYTES == 64
  return _mm512_movepi32_mask(bits_as<__m512i>(mask)) != 0;
#else
  return OAPCA_X86(movemask_ps)(bits_as<Floats>(mask)) != 0;
#endif
}

template <class V>
OAPCA_INLINE Mask<V> is_nan(V x) {
  return x != x;  // NOLINT(misc-redundant-expression)
}

// These three pass on a NaN, as JAX's do.
template <class V>
OAPCA_INLINE V max(V a, V b) {
  return is_nan(a) ? a : (a > b ? a : b);
}

template <class V>
OAPCA_INLINE V min(V a, V b) {
  return is_nan(a) ? a : (a < b ? a : b);
}

template <class V>
OAPCA_INLINE V clip(V x, Real<V> low, Real<V> high) {
  x = x < low ? all<V>(low) : x;
  return x > high ? all<V>(high) : x;
}

template <class V>
OAPCA_INLINE V copysign(V size, V sign) {
  const auto bit = bits_as<Mask<V>>(-V{});
  return bits_as<V>((bits_as<Mask<V>>(size) & ~bit) | (bits_as<Mask<V>>(sign) & bit));
}

template <class V>
OAPCA_INLINE V abs(V x) {
  return copysign(x, V{});
}

// Each entry changes places with the one whose index differs in the bit `kBit`.
template <int kBit, class V, std::size_t... kEntries>
OAPCA_INLINE V swapped(V x, std::index_sequence<kEntries...> /*entries*/) {
  return V{x[kEntries ^ kBit]...};
}

template <class V, std::size_t... kEntries>
OAPCA_INLINE V counting(std::index_sequence<kEntries...> /*entries*/) {
  return V{static_cast<Real<V>>(kEntries)...};
}

// While this lives, its thread takes subnormal numbers for zero, as XLA does.
class FlushToZero {
 public:
  FlushToZero() : before_(read()) { write(before_ | kFlags); }
  ~FlushToZero() { write(before_); }
  FlushToZero(const FlushToZero&) = delete;
  FlushToZero& operator=(const FlushToZero&) = delete;

 private:
#if defined(__aarch64__)
  static constexpr std::uint64_t kFlags = 1U << 24U;
  static std::uint64_t read() {
    std::uint64_t flags = 0;
    asm volatile("mrs %0, fpcr" : "=r"(flags));
    return flags;
  }
  static void write(std::uint64_t flags) { asm volatile("msr fpcr, %0" : : "r"(flags) : "memory"); }
#else
  static constexpr std::uint64_t kFlags = 0x8040;
  static std::uint64_t read() { return _mm_getcsr(); }
  static void write(std::uint64_t flags) { _mm_setcsr(static_cast<unsigned>(flags)); }
#endif
  std::uint64_t before_;
};

}  // namespace oapca::OAPCA_SET
