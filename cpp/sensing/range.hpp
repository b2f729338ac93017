#pragma once

#include "sensing/sighted_sensor.hpp"

namespace fatrack::tracking {

// The distance from the sensor, and perhaps its rate.
class RangeSensor : public SightedSensor {
 public:
  RangeSensor(const SensorOptions& options, const Motion& motion,
              const std::vector<Axis>& places = {Axis::kLength})
      : SightedSensor(options, motion, 2, places) {}

  void measure(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    Rows rows(*this, measurement, jacobian);
    const Sight line = sight(mean, pose().position);
    rows.add(line.distance, line.outward);
    add_range_rate(line, mean, rows);
  }

  [[nodiscard]] bool locates() const override { return false; }
  [[nodiscard]] std::vector<Offset> offsets() const override { return {range_offset()}; }
  [[nodiscard]] std::optional<Ellipse> locus_of(double range) const override {
    return ellipse_about(pose().position, pose().position, 2 * range);
  }
  [[nodiscard]] double range_of(Measurement measurement) const override { return measurement[0]; }

  [[nodiscard]] double curvature(std::span<const double> mean,
                                 std::span<const double> covariance) const override {
    return curvature_about({pose().position}, mean, covariance);
  }
  void bend(std::span<const double> from, std::span<double> mean,
            std::span<double> covariance) const override {
    bend_round_sensor(from, mean, covariance);
  }
};

}  // namespace fatrack::tracking
