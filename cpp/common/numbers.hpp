#pragma once

#include <cmath>
#include <complex>
#include <cstddef>
#include <limits>
#include <numbers>

#ifdef __GNUC__
#define FATRACK_FLATTEN [[gnu::flatten]]
#else
#define FATRACK_FLATTEN
#endif

namespace fatrack {

using Complex = std::complex<double>;
using Index = std::ptrdiff_t;

inline constexpr double kPi = std::numbers::pi;
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr Complex kMissing{kNaN, kNaN};

inline bool is_present(Complex value) {
  return std::isfinite(value.real()) && std::isfinite(value.imag());
}

inline double square(double value) { return value * value; }

// Into [-pi, pi).
inline double wrap_angle(double angle) {
  if (angle >= -kPi && angle < kPi) {
    return angle;
  }
  const double wrapped = std::remainder(angle, 2 * kPi);
  return wrapped >= kPi ? -kPi : wrapped;
}

inline Complex unit_phasor(double angle) { return {std::cos(angle), std::sin(angle)}; }

// Asks for `count` values to be brought into the cache.
template <class Value>
void prefetch([[maybe_unused]] const Value* values, [[maybe_unused]] Index count = 1) {
#ifdef __GNUC__
  constexpr Index kCacheLine = 64;
  constexpr int kSecondLevel = 2;  // which can have more requests under way than the first
  const auto* bytes = reinterpret_cast<const char*>(values);
  const Index size = count * static_cast<Index>(sizeof(Value));
  for (Index offset = 0; offset < size; offset += kCacheLine) {
    __builtin_prefetch(bytes + offset, 0, kSecondLevel);
  }
  __builtin_prefetch(bytes + size - 1, 0, kSecondLevel);
  // GCC takes a function that only prefetches for one with no effect, and drops the calls to it.
  __asm__ __volatile__("");
#endif
}

}  // namespace fatrack
