#pragma once

#include <array>
#include <span>

#include "estimation/sizes.hpp"

namespace fatrack::tracking {

using Vector3 = std::array<double, 3>;
using Measurement = std::span<const double>;

// Where a sensor is at one scan.
struct Pose {
  Vector3 position{};
  Vector3 velocity{};
  double heading = 0;  // of the middle of its field of view

  bool operator==(const Pose&) const = default;
};

// What sets one detection apart from the rest of its scan.
struct Detail {
  double lag = 0;                 // its own time, less the scan's
  Vector3 shift{};                // the sensor's position then, less that at the scan
  MeasurementVector deviation{};  // of its noise; 0 where that is the sensor's
};
inline constexpr int kDetailLength = 1 + 3 + kMaxMeasurement;

struct Sighting {
  Measurement position;
  const Detail* detail = nullptr;
  double alias = 0;  // how many folds its range rate is taken to lack
};

// A scan's measurements, one after another, with a detail for each or for none.
struct Sightings {
  std::span<const double> positions;
  std::span<const Detail> details{};

  [[nodiscard]] Sighting of(Index k, Index width) const {
    return {positions.subspan(k * width, width), details.empty() ? nullptr : &details[k]};
  }
};

}  // namespace fatrack::tracking
