#pragma once

#include "common/require.hpp"
#include "estimation/sensor.hpp"

namespace fatrack::tracking {

// Bearings alone place no target, so the state is the bearing itself, and its derivatives. It runs
// on smoothly through a whole turn.
class DirectionSensor final : public Sensor {
 public:
  DirectionSensor(const SensorOptions& options, const Motion& motion)
      : Sensor(options, motion, {Axis::kTurn}) {
    require(axes() == 1 && size() == 1, "a bearing alone needs kinematic motion along one axis");
  }

  void measure(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    measurement[0] = wrap_angle(mean[0]);
    std::fill_n(jacobian.begin(), state_size(), 0);
    jacobian[0] = 1;
  }

  void locate(Measurement measurement, Inversion& inversion) const override {
    Sensor::locate(measurement, inversion);
    inversion.mean[0] = measurement[0];
    inversion.gain[0] = 1;
    inversion.unseen[0] = 0;
  }

  void align(std::span<const double> near, std::span<double> mean) const override {
    mean[0] = near[0] + wrap_angle(mean[0] - near[0]);
  }

  [[nodiscard]] double view(std::span<const double> mean, double deviation) const override {
    return std::max(within_field(mean[0], deviation), kLeastView);
  }
};

}  // namespace fatrack::tracking
