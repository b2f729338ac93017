#pragma once

#include "sensing/sighted_sensor.hpp"

namespace fatrack::tracking {

// The direction from the sensor, of a target in the plane or in space.
class BearingSensor final : public SightedSensor {
 public:
  BearingSensor(const SensorOptions& options, const Motion& motion)
      : SightedSensor(options, motion, 2, {Axis::kTurn}) {}

  void measure(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    Rows rows(*this, measurement, jacobian);
    const Sight line = sight(mean, pose().position);
    add_bearing(line, rows);
    add_range_rate(line, mean, rows);
  }

  [[nodiscard]] bool locates() const override { return false; }
  // Whatever lies in a direction gives its bearing.
  [[nodiscard]] bool only_refines() const override { return true; }
  [[nodiscard]] std::vector<Offset> offsets() const override { return {heading_offset(0)}; }
};

}  // namespace fatrack::tracking
