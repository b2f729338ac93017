#pragma once

#include <vector>

#include "tracker/context.hpp"

namespace fatrack::tracking {

// The geometry of a target's many returns.

// The detection of an edge, as if made at its scan's time and from its pose.
struct Return {
  MeasurementVector position;
  MeasurementVector variance;   // of its noise
  MeasurementVector precision;  // with its target's spread, over that of a return with R
};
// One for each edge, of a target that is `expected` so; or none, if the scan has no details.
void describe_returns(const Imm& filter, const Scan& scan, const Expectation& expected,
                      std::span<const Edge> edges, std::vector<Return>& returns);

// The weighted mean of some detections.
struct Centroid {
  MeasurementVector mean{};
  double count = 0;      // the sum of their probabilities
  double certainty = 0;  // that of the squares, since a doubtful return tells less than its share
  MeasurementVector precision{};  // the same, with each return's own

  [[nodiscard]] NoiseMatrix noise(NoiseMatrix spread, int size) const;
  // Records it in the cloud.
  void keep(const NoiseMatrix& spread, int size, Cloud& cloud) const;
};
Centroid centroid_of(const Scan& scan, const Sensor& sensor, std::span<const Edge> edges,
                     std::span<const Return> returns);

// What is believed of a target that gave about this many returns in one scan.
Cloud first_cloud(const Context& context, Index number, double returns);
// The covariance of a return's measurement, H X H^T + R, for a target at this state.
NoiseMatrix spread_of(const Cloud& cloud, const Imm& filter, ConstGaussian state);
// From the scatter of the returns about their centroid, which are the target's with chance `seen`.
void learn_extent(const Context& context, Index number, std::span<const Edge> edges,
                  std::span<const Return> returns, const Centroid& centroid, double seen,
                  Cloud& cloud);

// What `cloud` would be at a scan where one return stood for all of these.
Cloud lone_return(const Context& context, Index number, const Edge& one, std::span<const Edge> all,
                  Cloud cloud);

// Unclaimed detections of the newest scan that lie too close together to be clutter.
struct Cluster {
  int central = 0;
  Centroid centroid;
  Cloud cloud;
};
std::vector<Cluster> find_clusters(const Context& context, std::span<const double> unclaimed);
// `speed` is the variance of the velocity along each axis.
void start_at(const Imm& filter, Cluster& cluster, double period, double speed, Gaussian state);

}  // namespace fatrack::tracking
