#include "tracker/extent.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <algorithm>

#include "association/gating.hpp"

namespace fatrack::tracking {

namespace {

// What a class's shape counts as, and the most that a track's own does, so that it can change.
// Chosen on five real walks.
constexpr double kPriorPoints = 10;
constexpr double kMostPoints = 300;

Spread4 padded(std::span<const double> packed, int size) {
  Spread4 matrix = Spread4::Identity();
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) {
      matrix(i, j) = packed[i + (j * size)];
    }
  }
  return matrix;
}

// The covariance of its innovation.
Spread4 doubt_of(const Expectation& expected, int size) {
  Spread4 whitener = padded(expected.whitener, size);
  whitener = whitener.inverse().eval();
  return whitener * whitener.transpose();
}

}  // namespace

double log_density(const Offset4& offset, const Spread4& covariance, int size) {
  return -(offset.dot(covariance.inverse() * offset) + std::log(covariance.determinant()) +
           (size * std::log(2 * kPi))) /
         2;
}

void BodyView::open(const Context& context, Index number, const Cloud& cloud, ConstGaussian state,
                    std::vector<Edge>& edges) {
  context_ = &context;
  number_ = number;
  const Scan& scan = context.store.scan(number);
  const Imm& filter = context.filter(number);
  sensor_ = &filter.sensor();
  const int size = sensor_->size();
  tails_ = {context.channel(number).bodies.tail_share(), size};
  Expectation expected;
  // A trace of the noise stays, so that a state without doubt has a density.
  shared_ = std::max(context.channel(number).bodies.shared(), 1e-3);
  NoiseMatrix shared{};
  std::ranges::transform(sensor_->noise(), shared.begin(),
                         [&](double value) { return shared_ * value; });
  filter.kalman().expect(state, shared, expected);
  doubt_ = doubt_of(expected, size);
  const NoiseMatrix spread = spread_of(cloud, filter, state);
  spread_ = padded(spread, size);
  filter.kalman().expect(state, spread, expected);
  expected_ = expected.mean;

  const AssociationOptions& options = context.options.association;
  const size_t before = edges.size();
  gate_all(scan, filter.kalman(), expected,
           options.gate * (options.is_gate_given ? 1 : Tails::kWidestGate), edges);
  const std::span<const double> background = context.store.record(number).background;
  scenery_ = 0;
  for (const Edge& edge : std::span(edges).subspan(before)) {
    scenery_ += std::isinf(background[edge.detection]) && edge.distance < kCore ? 1 : 0;
  }
  edges.erase(
      std::remove_if(edges.begin() + static_cast<Index>(before), edges.end(),
                     [&](const Edge& edge) { return std::isinf(background[edge.detection]); }),
      edges.end());
  returns_.assign(edges.size() - before, {Offset4::Zero(), Offset4::Zero(), Offset4::Ones()});
  Expectation shifted;
  for (size_t k = 0; k < returns_.size(); ++k) {
    const Sighting sighting = scan.sighting(edges[before + k].detection);
    if (sighting.detail != nullptr) {
      filter.kalman().expect(expected, *sighting.detail, shifted);
    }
    const Expectation& own = sighting.detail != nullptr ? shifted : expected;
    for (int axis = 0; axis < size; ++axis) {
      const double given = sighting.detail != nullptr ? sighting.detail->deviation[axis] : 0;
      const int place = axis + (axis * size);
      returns_[k].offset[axis] = sensor_->difference(axis, sighting.position[axis], own.mean[axis]);
      returns_[k].variance[axis] = given > 0 ? square(given) : sensor_->variance(axis);
      returns_[k].precision[axis] = expected.noise[place] / own.noise[place];
    }
  }
}

void BodyView::weigh(const Offset4& offset, const Spread4& doubt, std::span<Edge> edges) {
  const int size = sensor_->size();
  Spread4 covariance = spread_;
  covariance.topLeftCorner(size, size) += doubt.topLeftCorner(size, size);
  const Spread4 precision = covariance.inverse();
  const double peak = std::exp(log_density(Offset4::Zero(), covariance, size));
  for (size_t k = 0; k < edges.size(); ++k) {
    Return& own = returns_[k];
    const Offset4 scale = own.precision.cwiseSqrt();
    const Offset4 apart = (own.offset - offset).cwiseProduct(scale);
    // Beyond this, even the tails' density is 0 to within rounding.
    edges[k].distance = std::min(apart.dot(precision * apart), Tails::kFarthest);
    const auto [factor, tail] = tails_.factor_and_posterior(edges[k].distance);
    edges[k].peak = peak * scale.prod() * factor;
    own.tail = tail;
  }
}

Centroid BodyView::centroid(std::span<const Edge> edges) const {
  Centroid centroid;
  Offset4 total = Offset4::Zero();
  Offset4 precision = Offset4::Zero();
  for (size_t k = 0; k < edges.size(); ++k) {
    const Return& own = returns_[k];
    const double probability = edges[k].probability;
    const Offset4 weight = probability * Tails::precision(own.tail) * own.precision;
    centroid.count += probability;
    centroid.certainty += square(probability);
    centroid.tails += probability * own.tail;
    centroid.offset += weight.cwiseProduct(own.offset);
    total += weight;
    precision += probability * weight;
  }
  if (!(centroid.certainty > 1e-6 && precision.minCoeff() > 0)) {
    return {};
  }
  const int size = sensor_->size();
  centroid.offset = centroid.offset.cwiseQuotient(total);
  Offset4 scale = precision.cwiseSqrt().cwiseInverse();
  scale.tail(4 - size).setOnes();
  centroid.noise = scale.asDiagonal() * spread_ * scale.asDiagonal();
  return centroid;
}

double BodyView::foretold(const Centroid& centroid) const {
  const int size = sensor_->size();
  Spread4 covariance = centroid.noise;
  covariance.topLeftCorner(size, size) += doubt_.topLeftCorner(size, size);
  return log_density(centroid.offset, covariance, size);
}

// Along that axis, 29% of an even body's returns lie within half a deviation of its centre.
double BodyView::as_two(std::span<const Edge> edges, const Centroid& centroid,
                        Vector3& half) const {
  constexpr double kInner = 0.29;  // 1 / sqrt(12)
  constexpr double kInnerOfTwo = kInner / 5;
  if (!sensor_->locates()) {
    return 0;
  }
  Eigen::Map<Eigen::Vector3d> axis(half.data());
  const Offset4 lever = slope_at(centroid).transpose() * axis / axis.squaredNorm();
  const auto along = [&](size_t k) { return lever.dot(returns_[k].offset - centroid.offset); };
  // Two that draw together are nearer than the extent remembers. That counts as one return.
  double squares = 1;
  for (size_t k = 0; k < edges.size(); ++k) {
    squares += edges[k].probability * square(along(k));
  }
  const double scale = std::min(std::sqrt(squares / (1 + centroid.count)), 1.0);
  double sum = 0;
  for (size_t k = 0; k < edges.size(); ++k) {
    const bool is_inner = std::abs(along(k)) < scale / 2;
    sum += edges[k].probability *
           std::log(is_inner ? kInnerOfTwo / kInner : (1 - kInnerOfTwo) / (1 - kInner));
  }
  axis *= scale;
  return sum;
}

BodyView::Slope BodyView::slope_at(const Centroid& centroid) const {
  const int axes = context_->motion.axes();
  Inversion inversion;
  const MeasurementVector centre = measurement(centroid);
  sensor_->invert(std::span(centre).first(sensor_->size()), inversion);
  Slope slope = Slope::Zero();
  for (int k = 0; k < axes * sensor_->size(); ++k) {
    slope(k % axes, k / axes) = inversion.gain[(k % axes) + (k / axes * context_->shape.size)];
  }
  return slope;
}

// By the innovation's excess over its variance, weighed by Fisher's information.
void BodyView::learn_shared(const Centroid& centroid, BodyClasses& bodies) const {
  for (int axis = 0; axis < sensor_->size(); ++axis) {
    const double variance = doubt_(axis, axis) + centroid.noise(axis, axis);
    const double share = sensor_->variance(axis) / variance;
    const double excess = std::min(square(centroid.offset[axis]) / variance, kCore) - 1;
    if (share > 0) {
      bodies.learn_shared(shared_ + (excess / share), square(std::min(share, 1.0)) / 2);
    }
  }
}

MeasurementVector BodyView::measurement(const Centroid& centroid) const {
  MeasurementVector mean{};
  for (int axis = 0; axis < sensor_->size(); ++axis) {
    mean[axis] = expected_[axis] + centroid.offset[axis];
  }
  return mean;
}

NoiseMatrix BodyView::noise(const Centroid& centroid) const {
  const int size = sensor_->size();
  NoiseMatrix noise{};
  for (int k = 0; k < size * size; ++k) {
    noise[k] = centroid.noise(k % size, k / size) + shared_ * sensor_->noise()[k];
  }
  return noise;
}

void BodyView::keep(const Centroid& centroid, Cloud& cloud) const {
  cloud.centre = measurement(centroid);
  for (int axis = 0; axis < sensor_->size(); ++axis) {
    cloud.centre_noise.deviation[axis] =
        std::sqrt(centroid.noise(axis, axis) + (shared_ * sensor_->variance(axis)));
  }
}

void BodyView::learn_extent(std::span<const Edge> edges, const Centroid& centroid, double seen,
                            Cloud& cloud) const {
  // The centroid takes up one of the returns.
  const double freedom = centroid.count - (centroid.certainty / centroid.count);
  if (!sensor_->locates() || !(seen * freedom > 1e-3)) {
    return;
  }
  const int axes = context_->motion.axes();
  const int size = sensor_->size();
  Spread4 scatter = Spread4::Zero();
  for (size_t k = 0; k < edges.size(); ++k) {
    const Return& own = returns_[k];
    const Offset4 apart = own.offset - centroid.offset;
    scatter +=
        edges[k].probability * Tails::precision(own.tail) / freedom * apart * apart.transpose();
    scatter.diagonal() -= edges[k].probability / centroid.count * own.variance;
  }
  const double gain = seen * freedom / (cloud.points + (seen * freedom));
  cloud.points = std::min(cloud.points + (seen * freedom), kMostPoints);
  cloud.rate_variance =
      std::max(std::lerp(cloud.rate_variance, scatter(size - 1, size - 1), gain), 0.0);

  const Slope slope = slope_at(centroid);
  Eigen::Map<Eigen::Matrix3d> extent(cloud.extent.data());
  extent += gain * (slope * scatter * slope.transpose() - extent);

  // A track that grew beyond the next class would be on two targets.
  const BodyClasses& bodies = context_->channel(number_).bodies;
  Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> principal;
  principal.computeDirect(extent);
  extent = principal.eigenvectors() *
           principal.eigenvalues().cwiseMax(bodies.least_variance()).asDiagonal() *
           principal.eigenvectors().transpose();
  Eigen::Vector3d scale = Eigen::Vector3d::Zero();
  for (int axis = 0; axis < axes; ++axis) {
    scale[axis] =
        std::min(2 * std::sqrt(bodies.variance(cloud.kind, axis) / extent(axis, axis)), 1.0);
  }
  extent = scale.asDiagonal() * extent * scale.asDiagonal();
}

Cloud first_cloud(const Context& context, Index number, int kind, double returns) {
  const Sensor& sensor = context.filter(number).sensor();
  const BodyClasses& bodies = context.channel(number).bodies;
  Cloud cloud{.kind = kind, .points = kPriorPoints, .returns = returns, .scans = 1};
  for (int axis = 0; axis < context.motion.axes(); ++axis) {
    cloud.extent[axis + (axis * 3)] = bodies.variance(kind, axis);
  }
  cloud.rate_variance = bodies.rate_variance(sensor.variance(sensor.size() - 1));
  return cloud;
}

NoiseMatrix spread_of(const Cloud& cloud, const Imm& filter, ConstGaussian state) {
  const Sensor& sensor = filter.sensor();
  const int size = sensor.size();
  MeasurementVector unused;
  Jacobian H;
  sensor.observe(state.mean(), unused, H);
  NoiseMatrix spread{};
  std::ranges::copy(sensor.noise(), spread.begin());
  const int axes = filter.motion().axes();
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) {
      for (int a = 0; a < axes; ++a) {
        for (int b = 0; b < axes; ++b) {
          spread[i + (j * size)] +=
              H[i + (a * size)] * cloud.extent[a + (b * 3)] * H[j + (b * size)];
        }
      }
    }
  }
  spread[(size * size) - 1] += sensor.has_rate() ? cloud.rate_variance : 0;
  return spread;
}

double separation(const Context& context, const Cloud& one, std::span<const double> here,
                  const Cloud& other, std::span<const double> there) {
  const int axes = context.motion.axes();
  const Eigen::Matrix3d mean =
      (Eigen::Matrix3d(one.extent.data()) + Eigen::Matrix3d(other.extent.data())) / 2;
  Eigen::Vector3d apart = Eigen::Vector3d::Zero();
  for (int a = 0; a < axes; ++a) {
    apart[a] = here[a] - there[a];
  }
  const double wander = context.motion.wander_variance();
  const double error =
      std::lerp(wander, square(context.deviation), context.channels[0].bodies.shared());
  // The halves of a long, even body are sqrt(12) of their own deviations apart, so what lies beyond
  // the given extent counts for more.
  const auto reach = [&](double variance) {
    return ((variance + context.channels[0].bodies.least_variance()) / 2) +
           (1.5 * std::max(variance - square(context.options.extent), 0.0)) +
           (kErrorsApart * error);
  };
  if (const double least = apart.squaredNorm() / reach(mean.trace()); least > square(kCore)) {
    return least;
  }
  Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> principal;
  principal.computeDirect(mean);
  double distance = 0;
  for (int k = 0; k < 3; ++k) {
    distance +=
        square(principal.eigenvectors().col(k).dot(apart)) / reach(principal.eigenvalues()[k]);
  }
  return distance;
}

Cloud lone_return(const Context& context, Index number, const Edge& one, std::span<const Edge> all,
                  Cloud cloud) {
  const int detection = one.detection;
  const Scan& scan = context.store.scan(number);
  const Imm& filter = context.filter(number);
  const Sighting sighting = scan.sighting(detection);
  LocalGaussian place(context.shape.size);
  filter.kalman().initiate(sighting, {}, 0, place.view());
  const NoiseMatrix spread = spread_of(cloud, filter, place.view());
  const int size = filter.sensor().size();
  for (int axis = 0; axis < size; ++axis) {
    cloud.centre[axis] = sighting.position[axis];
    cloud.centre_noise.deviation[axis] = std::sqrt(spread[axis + (axis * size)]);
  }
  cloud.sample = scan.feature(detection);
  cloud.rows = {scan.row(detection)};
  // Their number must suit the cloud too. A stray point is otherwise as good as a body.
  const auto weight = [&](const Edge& edge) {
    return edge.likelihood() / context.store.record(number).background[edge.detection];
  };
  const Strengths chances = context.channel(number).population.strength_chances();
  double ratio = 0;
  for (size_t k = 0; k < kStrengths.size(); ++k) {
    const double count = kStrengths[k] * cloud.rate();
    double gain = 0;
    for (const Edge& edge : all) {
      gain += std::log1p(count * weight(edge));
    }
    ratio += chances[k] * cloud_ratio(gain, count);
  }
  cloud.gain = std::log(ratio / weight(one));
  return cloud;
}

}  // namespace fatrack::tracking
