#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "common/numbers.hpp"

namespace fatrack::tracking {

inline constexpr int kMaxState = 12;
inline constexpr int kMaxMeasurement = 6;
inline constexpr int kMaxModes = 5;  // four of motion, and one for an echo that jumps

// Room for a matrix of any allowed size. Matrices are packed by columns.
using StateVector = std::array<double, kMaxState>;
using StateMatrix = std::array<double, size_t{kMaxState} * kMaxState>;
using MeasurementVector = std::array<double, kMaxMeasurement>;
using NoiseMatrix = std::array<double, size_t{kMaxMeasurement} * kMaxMeasurement>;
using Jacobian = std::array<double, size_t{kMaxMeasurement} * kMaxState>;

inline bool is_matrix(const std::vector<double>& values, Index rows, Index columns) {
  return std::ssize(values) == rows * columns &&
         std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
}

}  // namespace fatrack::tracking
