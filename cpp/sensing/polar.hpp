#pragma once

#include "sensing/range.hpp"

namespace fatrack::tracking {

// Range and bearing; in three dimensions the elevation; and perhaps the range rate.
class PolarSensor final : public RangeSensor {
 public:
  PolarSensor(const SensorOptions& options, const Motion& motion)
      : RangeSensor(options, motion,
                    motion.axes() == 3 ? std::vector{Axis::kLength, Axis::kTurn, Axis::kAngle}
                                       : std::vector{Axis::kLength, Axis::kTurn}) {}

  void measure(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    Rows rows(*this, measurement, jacobian);
    const Sight line = sight(mean, pose().position);
    rows.add(line.distance, line.outward);
    add_bearing(line, rows);
    if (axes() == 3) {
      add_elevation(line, rows);
    }
    add_range_rate(line, mean, rows);
  }

  [[nodiscard]] bool locates() const override { return true; }
  [[nodiscard]] std::vector<Offset> offsets() const override {
    return {range_offset(), heading_offset(1)};
  }

  void locate(Measurement measurement, Inversion& inversion) const override {
    Sensor::locate(measurement, inversion);
    const Complex bearing = unit_phasor(measurement[1]);
    const Complex elevation = axes() == 3 ? unit_phasor(measurement[2]) : 1;
    const std::array outward{elevation.real() * bearing.real(), elevation.real() * bearing.imag(),
                             elevation.imag()};
    const std::array leftward{-bearing.imag(), bearing.real(), 0.0};
    const std::array upward{-elevation.imag() * bearing.real(), -elevation.imag() * bearing.imag(),
                            elevation.real()};
    // Tracks in the plane lie below a sensor that has a height. Straight below it the range says
    // only that the target is within the root of `blur`.
    const double height = axes() == 2 ? std::abs(pose().position[2]) : 0;
    const double blur = height * deviation(0);
    const double away = height > 0
                            ? std::sqrt(std::max(square(measurement[0]) - square(height), blur))
                            : measurement[0];
    const double stretch = height > 0 ? std::hypot(away, height) / away : 1;
    // At the sensor itself an angle's error moves nothing, which would leave no variance.
    const double range = std::max(std::abs(away), deviation(0));
    const double ground = std::max(range * std::abs(elevation.real()), deviation(0));
    for (int axis = 0; axis < axes(); ++axis) {
      inversion.mean[axis] = pose().position[axis] + (away * outward[axis]);
      inversion.gain[axis] = stretch * outward[axis];
      inversion.gain[axis + state_size()] = ground * leftward[axis];
      if (axes() == 3) {
        inversion.gain[axis + (2 * state_size())] = range * upward[axis];
      }
    }
    complete(measurement, inversion);
  }
};

}  // namespace fatrack::tracking
