#pragma once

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
  // The share of that which is left if only sides that are too short get one. It is not saved.
  [[nodiscard]] double filled_share() const { return filled_share_; }

  void archive(Archive& archive);

 private:
  void measure();

  const Sensor* sensor_;
  std::vector<double> sample_;  // a ring of measurements
  Index added_ = 0;
  Index measured_at_ = 0;
  double volume_ = 1;
  double filled_share_ = 1;
};

}  // namespace fatrack::tracking
