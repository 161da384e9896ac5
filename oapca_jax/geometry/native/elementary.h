// Exponentials and logarithms of vectors, to a few roundings. The C library has no portable ones.
#pragma once

#include <array>

#include "simd.h"

namespace oapca::OAPCA_SET {

// ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
constexpr double kLn2High = 355.0 / 512, kLn2Low = -2.1219444005469058277e-4;
constexpr double kLn2 = kLn2High + kLn2Low;

template <class V>
constexpr int kFractionBits = Limits<V>::digits - 1;

// Adding this rounds a small number to a whole one, which then stands in the low bits of the sum.
template <class V>
constexpr Real<V> kRounder = static_cast<Real<V>>(1.5 * (1ULL << kFractionBits<V>));

// Σ cᵢ·xⁱ for an even number of terms. The even and the odd ones are summed side by side.
template <class V, std::size_t kTerms>
OAPCA_INLINE V polynomial(const std::array<double, kTerms>& c, V x) {
  const V square = x * x;
  V even = all<V>(c[kTerms - 2]);
  V odd = all<V>(c[kTerms - 1]);
  OAPCA_UNROLL
  for (std::size_t i = kTerms - 2; i > 0; i -= 2) {
    even = fma(even, square, all<V>(c[i - 2]));
    odd = fma(odd, square, all<V>(c[i - 1]));
  }
  return fma(odd, x, even);
}

// eˣ = power·(1 + rest), where power is a power of 2. It stops growing a little short of overflow.
template <class V>
OAPCA_INLINE void exponential(V x, V& power, V& rest) {
  static constexpr auto kSeries = [] {  // (eʳ − 1 − r)/r²
    std::array<double, kIsDouble<V> ? 12 : 6> c{0.5};
    for (std::size_t i = 1; i < c.size(); ++i) c[i] = c[i - 1] / static_cast<double>(i + 2);
    return c;
  }();
  constexpr int kBias = Limits<V>::max_exponent - 1;
  // At the lower end the exponent's bits are all zero, and so is the power.
  x = clip(x, static_cast<Real<V>>(-kBias * kLn2), static_cast<Real<V>>(kBias * kLn2));
  const V shifted = fma(x, all<V>(1 / kLn2), all<V>(kRounder<V>));
  const V whole = shifted - kRounder<V>;
  const V r = fma(whole, all<V>(-kLn2Low), fma(whole, all<V>(-kLn2High), x));
  const Mask<V> exponent = (bits_as<Mask<V>>(shifted) + kBias) & (2 * kBias + 1);
  power = bits_as<V>(exponent << kFractionBits<V>);
  rest = fma(r * r, polynomial(kSeries, r), r);
}

template <class V>
OAPCA_INLINE V exp(V x) {
  V power;
  V rest;
  exponential(x, power, rest);
  return power * (1 + rest);
}

template <class V>
OAPCA_INLINE V expm1(V x) {
  V power;
  V rest;
  exponential(x, power, rest);
  return fma(power, rest, power - 1);
}

// With x = 2ᵉ·(1 + f) and s = f/(2 + f), ln x = e·ln 2 + 2·artanh s.
template <class V>
OAPCA_INLINE V log(V x) {
  static constexpr auto kSeries = [] {  // (2·artanh s − 2s)/s³, in s²
    std::array<double, kIsDouble<V> ? 10 : 4> c{};
    for (std::size_t i = 0; i < c.size(); ++i) c[i] = 2 / static_cast<double>(2 * i + 3);
    return c;
  }();
  const auto least = bits_as<Mask<V>>(all<V>(0.70710678118654752));
  const Mask<V> above = bits_as<Mask<V>>(abs(x)) - least;
  const Mask<V> fraction = above & (((Mask<V>{} + 1) << kFractionBits<V>)-1);
  const V f = bits_as<V>(least + fraction) - 1;
  const auto rounder = bits_as<Mask<V>>(all<V>(kRounder<V>));
  const V e = bits_as<V>(rounder + (above >> kFractionBits<V>)) - kRounder<V>;

  const V s = f / (2 + f);
  const V small = fma(e, all<V>(kLn2Low), s * (s * s * polynomial(kSeries, s * s) - f));
  const V ordinary = fma(e, all<V>(kLn2High), f + small);
  const V otherwise = x == 0 ? all<V>(-kInfinity<V>) : all<V>(Limits<V>::quiet_NaN());
  return x > 0 ? (x < kInfinity<V> ? ordinary : x) : otherwise;
}

// The second term restores what the sum 1 + x rounded away.
template <class V>
OAPCA_INLINE V log1p(V x) {
  const V sum = 1 + x;
  return log(sum) + (sum > 0 ? (x - (sum - 1)) / sum : V{});
}

template <class V>
OAPCA_INLINE V logaddexp(V a, V b) {
  const V gap = a - b;
  return is_nan(gap) ? a + b : (a > b ? a : b) + log1p(exp(-abs(gap)));
}

}  // namespace oapca::OAPCA_SET
