#pragma once

#include <Eigen/Core>
#include <vector>

#include "tracker/pairing.hpp"

namespace fatrack::tracking {

// The geometry of a target's many returns. A sensor of clouds measures at most a position and a
// range rate; components that it lacks are 0, with a variance of 1.
using Offset4 = Eigen::Vector4d;
using Spread4 = Eigen::Matrix4d;

// Of expectation-maximisation, in a scan. The centres have then all but settled.
inline constexpr int kRounds = 4;
// A squared distance: three standard deviations, within which a body has nearly all of its returns.
inline constexpr double kCore = 9;

// Tracks on the parts of one real body differ by this many times the variance of one's error.
// Measured on five real walks and four of TI's logs.
inline constexpr double kErrorsApart = 5;

// The detection of an edge, as if made at its scan's time and from its pose.
struct Return {
  Offset4 offset;     // from the expected measurement
  Offset4 variance;   // of its noise
  Offset4 precision;  // with its target's spread, over that of a return with R
  double tail = 0;    // the probability that it is from the tails, if it is the target's
};

// The weighted mean of some returns.
struct Centroid {
  Offset4 offset = Offset4::Zero();
  double count = 0;      // the sum of their probabilities
  double certainty = 0;  // that of the squares, since a doubtful return tells less than its share
  double tails = 0;      // how many are from the tails
  Spread4 noise = Spread4::Identity();  // from the returns' own scatter

  [[nodiscard]] bool is_empty() const { return !(certainty > 0); }
};

// One body's view of one scan: the returns that may be its own, about the place where it is
// expected.
class BodyView {
 public:
  // Appends the detections in its gate. `state` is the body's.
  void open(const Context& context, Index number, const Cloud& cloud, ConstGaussian state,
            std::vector<Edge>& edges);

  // Gives each edge its distance and density as a return of a body that is centred at `offset`,
  // give or take `doubt`.
  void weigh(const Offset4& offset, const Spread4& doubt, std::span<Edge> edges);
  // By the edges' probabilities.
  [[nodiscard]] Centroid centroid(std::span<const Edge> edges) const;
  // From the scatter about that centroid. The returns are the target's with chance `seen`.
  void learn_extent(std::span<const Edge> edges, const Centroid& centroid, double seen,
                    Cloud& cloud) const;

  void learn_shared(const Centroid& centroid, BodyClasses& bodies) const;
  // The log likelihood ratio of two bodies, at `half` on each side of the centroid, over one.
  // It shortens `half` to what the returns show.
  double as_two(std::span<const Edge> edges, const Centroid& centroid, Vector3& half) const;

  // How many detections in its core are mapped as scenery, and so have no edge.
  [[nodiscard]] double scenery() const { return scenery_; }
  // The covariance of this scan's centre about the expected one.
  [[nodiscard]] const Spread4& doubt() const { return doubt_; }
  // Whether that is wider than the body, along its first axis.
  [[nodiscard]] bool is_vague() const { return doubt_(0, 0) > spread_(0, 0); }
  // The log density that the body gives this centroid.
  [[nodiscard]] double foretold(const Centroid& centroid) const;
  [[nodiscard]] MeasurementVector measurement(const Centroid& centroid) const;
  // Of that measurement. A body's returns share an error, which no number of them averages out.
  [[nodiscard]] NoiseMatrix noise(const Centroid& centroid) const;
  // Records both in the cloud.
  void keep(const Centroid& centroid, Cloud& cloud) const;

 private:
  // Of a place, with respect to the measurement.
  using Slope = Eigen::Matrix<double, 3, 4>;
  [[nodiscard]] Slope slope_at(const Centroid& centroid) const;

  const Context* context_ = nullptr;
  Index number_ = 0;
  const Sensor* sensor_ = nullptr;
  MeasurementVector expected_{};
  Spread4 spread_;
  Spread4 doubt_;
  Tails tails_;
  double scenery_ = 0;
  double shared_ = 1;  // see BodyClasses
  std::vector<Return> returns_;
};

// Of a Gaussian in the sensor's `size` components.
double log_density(const Offset4& offset, const Spread4& covariance, int size);

// What is believed of a new target of this class, which gives about this many returns a scan.
Cloud first_cloud(const Context& context, Index number, int kind, double returns);
// The covariance of a return's measurement, H X H^T + R, for a target at this state.
NoiseMatrix spread_of(const Cloud& cloud, const Imm& filter, ConstGaussian state);
// The squared distance between two bodies' centres, under the mean of their extents and the errors
// of both.
double separation(const Context& context, const Cloud& one, std::span<const double> here,
                  const Cloud& other, std::span<const double> there);

// What `cloud` would be at a scan where one return stood for all of these.
Cloud lone_return(const Context& context, Index number, const Edge& one, std::span<const Edge> all,
                  Cloud cloud);

}  // namespace fatrack::tracking
