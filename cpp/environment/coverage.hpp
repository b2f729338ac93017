#pragma once

#include <Eigen/Core>
#include <array>
#include <vector>

#include "association/scan.hpp"

namespace fatrack::tracking {

// The volume of measurement space in which detections fall: a box, from the quantiles of a recent
// sample, so that a stray row does not stretch it.
class Coverage {
 public:
  explicit Coverage(const Sensor& sensor) : sensor_(&sensor) { measure(); }

  void learn(const Scan& scan);
  // Each side has a margin that grows with the noise.
  [[nodiscard]] double volume() const { return volume_; }
  // The density at a place of even clutter in each of two boxes without that margin: the one that
  // the middle of the detections suggests, and the one that holds them all. They are not saved.
  [[nodiscard]] Eigen::Array2d even_densities(Measurement position) const;

  void archive(Archive& archive);

 private:
  struct Side {
    double centre = 0;
    double length = 0;
  };

  void measure();

  const Sensor* sensor_;
  std::vector<double> sample_;  // a ring of measurements
  Index added_ = 0;
  Index measured_at_ = 0;
  double volume_ = 1;
  std::array<std::array<Side, kMaxMeasurement>, 2> boxes_{};
};

}  // namespace fatrack::tracking
