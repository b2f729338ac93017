#pragma once

#include "sensing/sighted_sensor.hpp"

namespace fatrack::tracking {

// How much longer the path by way of the target is than the direct one from a fixed transmitter to
// the receiver, and perhaps how fast that changes.
class BistaticSensor final : public SightedSensor {
 public:
  BistaticSensor(const SensorOptions& options, const Motion& motion)
      : SightedSensor(options, motion, 2, {Axis::kLength}) {
    std::ranges::copy(options.matrix("transmitter", 3, 1), transmitter_.begin());
    const Eigen::Vector3d direct =
        Eigen::Vector3d(pose().position.data()) - Eigen::Vector3d(transmitter_.data());
    baseline_ = direct.norm();
    baseline_rate_ = direct.normalized().dot(Eigen::Vector3d(pose().velocity.data()));
  }

  void measure(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    Rows rows(*this, measurement, jacobian);
    const Sight out = sight(mean, transmitter_);
    const Sight back = sight(mean, pose().position);
    const Eigen::Vector3d bisector = out.outward + back.outward;
    rows.add(out.distance + back.distance - baseline_, bisector);
    if (has_rate()) {
      const Rate first = rate_along(out, mean, {});
      const Rate second = rate_along(back, mean, pose().velocity);
      rows.add(first.value + second.value - baseline_rate_, first.slope + second.slope, bisector);
    }
  }

  [[nodiscard]] bool locates() const override { return false; }
  [[nodiscard]] std::vector<Offset> offsets() const override { return {range_offset()}; }
  [[nodiscard]] double range_of(Measurement measurement) const override {
    return measurement[0] / 2;
  }
  [[nodiscard]] std::optional<Ellipse> locus_of(double range) const override {
    return ellipse_about(pose().position, transmitter_, (2 * range) + baseline_);
  }
  [[nodiscard]] std::array<Complex, 2> foci() const override {
    return {Sensor::foci()[0], Complex(transmitter_[0], transmitter_[1])};
  }
  [[nodiscard]] double curvature(std::span<const double> mean,
                                 std::span<const double> covariance) const override {
    return curvature_about({pose().position, transmitter_}, mean, covariance);
  }

 private:
  Vector3 transmitter_{};
  double baseline_ = 0;
  double baseline_rate_ = 0;
};

}  // namespace fatrack::tracking
