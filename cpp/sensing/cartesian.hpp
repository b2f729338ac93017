#pragma once

#include "sensing/sighted_sensor.hpp"

namespace fatrack::tracking {

// The position in the common frame, and the range rate. Without that, it is a linear sensor.
class CartesianSensor final : public SightedSensor {
 public:
  CartesianSensor(const SensorOptions& options, const Motion& motion)
      : SightedSensor(options, motion, 1, std::vector(motion.axes(), Axis::kLength)) {}

  void measure(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    Rows rows(*this, measurement, jacobian);
    for (int axis = 0; axis < axes(); ++axis) {
      rows.add(mean[axis], Eigen::Vector3d::Unit(axis));
    }
    add_range_rate(sight(mean, pose().position), mean, rows);
  }

  void locate(Measurement measurement, Inversion& inversion) const override {
    Sensor::locate(measurement, inversion);
    for (int axis = 0; axis < axes(); ++axis) {
      inversion.mean[axis] = measurement[axis];
      inversion.gain[axis + (axis * state_size())] = 1;
    }
    complete(measurement, inversion);
  }

  [[nodiscard]] double range_of(Measurement measurement) const override {
    return distance_of(measurement, axes());
  }
};

}  // namespace fatrack::tracking
