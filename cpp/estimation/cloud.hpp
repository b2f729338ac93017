#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <vector>

#include "common/archive.hpp"
#include "estimation/sighting.hpp"

namespace fatrack::tracking {

// See BodyClasses. They run from half the given extent to sixteen times it.
inline constexpr int kBodyClasses = 6;
inline constexpr int kGivenClass = 1;

// What a track has learnt of a target that gives many returns, as one sensor sees it at one scan.
struct Cloud {
  int kind = kGivenClass;
  std::array<double, 9> extent{};  // the covariance of the returns about the centre, 3 by 3
  double rate_variance = 0;        // of their range rates
  double points = 0;               // how many those two rest on
  // The counts of a gamma estimate of the returns a scan.
  double returns = 0;
  double scans = 0;
  Complex sample = kMissing;         // the mean I/Q of this scan's returns
  std::vector<std::int64_t> rows{};  // and their input rows
  // Their centroid at the scan's time, and its noise. That is 0 if there were none.
  MeasurementVector centre{};
  Detail centre_noise{};
  double gain = 0;  // what all of them say for a target beyond what one does, in nats
  // The log odds that it is no body of its own, but one of these. See false_clouds.hpp.
  double scenery = 0;
  double multipath = 0;
  double part = 0;
  double pair = 0;
  // The mean place of its returns so far, and their number.
  Vector3 home{};
  double home_returns = 0;

  [[nodiscard]] double rate() const { return returns / scans; }
};
using SharedCloud = std::shared_ptr<const Cloud>;

// The same target, at a scan in which it gave no return.
inline SharedCloud unseen(Cloud cloud) {
  cloud.rows.clear();
  cloud.sample = kMissing;
  cloud.centre_noise = {};
  cloud.gain = 0;
  return std::make_shared<const Cloud>(std::move(cloud));
}

// A scan's likelihood with a Poisson cloud of this mean count that gives any return, over that with
// none. `gain` is the sum over the detections of log(1 + its intensity / the others').
inline double cloud_ratio(double gain, double count) {
  return std::exp(std::min(gain - count, 600.0)) * std::expm1(-gain) / std::expm1(-count);
}

inline void archive_cloud(Archive& archive, SharedCloud& shared) {
  Cloud cloud = shared ? *shared : Cloud{};
  archive.number("cloud_scans", cloud.scans, 0);
  if (!(cloud.scans > 0)) {
    return;
  }
  for (double& value : cloud.extent) {
    archive.number("cloud_extent", value);
  }
  archive.number("cloud_rate_variance", cloud.rate_variance, 0);
  archive.number("cloud_points", cloud.points, 0);
  archive.number("cloud_returns", cloud.returns, 0);
  archive.any("cloud_sample", cloud.sample);
  archive.size("cloud_size", cloud.rows, "cloud_row");
  for (std::int64_t& row : cloud.rows) {
    archive.number("cloud_row", row, 0);
  }
  shared = std::make_shared<const Cloud>(std::move(cloud));
}

inline void archive_centre(Archive& archive, SharedCloud& shared) {
  if (!shared) {
    return;
  }
  Cloud cloud = *shared;
  for (int axis = 0; axis < kMaxMeasurement; ++axis) {
    archive.number("mean", cloud.centre[axis]);
    archive.number("deviation", cloud.centre_noise.deviation[axis], 0);
  }
  shared = std::make_shared<const Cloud>(std::move(cloud));
}

inline void archive_nature(Archive& archive, SharedCloud& shared) {
  if (!shared) {
    return;
  }
  Cloud cloud = *shared;
  archive.number("kind", cloud.kind, 0, kBodyClasses - 1);
  archive.any("scenery", cloud.scenery);
  archive.any("multipath", cloud.multipath);
  archive.any("part", cloud.part);
  archive.any("pair", cloud.pair);
  for (double& value : cloud.home) {
    archive.any("home", value);
  }
  archive.number("home_returns", cloud.home_returns, 0);
  shared = std::make_shared<const Cloud>(std::move(cloud));
}

inline void archive_gain(Archive& archive, SharedCloud& shared) {
  if (shared) {
    Cloud cloud = *shared;
    archive.any("gain", cloud.gain);
    shared = std::make_shared<const Cloud>(std::move(cloud));
  }
}

}  // namespace fatrack::tracking
