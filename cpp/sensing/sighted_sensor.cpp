#include "sensing/sighted_sensor.hpp"

#include <Eigen/Geometry>
#include <algorithm>

#include "common/require.hpp"

namespace fatrack::tracking {

using Eigen::Vector3d;

SightedSensor::SightedSensor(const SensorOptions& options, const Motion& motion, int least_axes,
                             const std::vector<Axis>& places)
    : Sensor(options, motion, places) {
  require(axes() >= least_axes && axes() <= 3,
          "this sensor needs kinematic motion in as many dimensions as it measures");
}

SightedSensor::Rows::Rows(const SightedSensor& sensor, MeasurementVector& measurement,
                          Jacobian& jacobian)
    : sensor_(&sensor), measurement_(&measurement), jacobian_(&jacobian) {
  std::fill_n(jacobian.begin(), sensor.size() * sensor.state_size(), 0);
}

void SightedSensor::Rows::set_slope(int first, const Vector3d& values) {
  for (int axis = 0; axis < sensor_->axes(); ++axis) {
    (*jacobian_)[row_ + ((first + axis) * sensor_->size())] = values[axis];
  }
}

void SightedSensor::Rows::add(double value, const Vector3d& slope) {
  set_slope(0, slope);
  (*measurement_)[row_++] = value;
}

void SightedSensor::Rows::add(double value, const Vector3d& slope, const Vector3d& speed_slope) {
  set_slope(sensor_->axes(), speed_slope);
  add(value, slope);
}

Vector3d SightedSensor::relative(std::span<const double> values, const Vector3& own) const {
  return {values[0] - own[0], axes() > 1 ? values[1] - own[1] : 0,
          axes() > 2 ? values[2] - own[2] : 0};
}

Vector3d SightedSensor::slant(std::span<const double> values, const Vector3& own) const {
  return relative(values, own) - Vector3d(0, 0, axes() == 2 ? own[2] : 0);
}

Sight SightedSensor::sight(std::span<const double> mean, const Vector3& site) const {
  const Vector3d offset = slant(mean, site);
  const double distance = offset.norm();
  const double range = std::max(distance, nearest());
  return {offset, offset / range, distance, range};
}

void SightedSensor::add_bearing(const Sight& line, Rows& rows) const {
  const double ground = std::max(line.offset.head<2>().norm(), nearest());
  rows.add(std::atan2(line.offset.y(), line.offset.x()),
           Vector3d(-line.offset.y(), line.offset.x(), 0) / square(ground));
}

void SightedSensor::add_elevation(const Sight& line, Rows& rows) const {
  const double ground = std::max(line.offset.head<2>().norm(), nearest());
  rows.add(std::atan2(line.offset.z(), ground),
           (Vector3d::UnitZ() - line.outward * line.outward.z()) / ground);
}

SightedSensor::Rate SightedSensor::rate_along(const Sight& line, std::span<const double> mean,
                                              const Vector3& site_velocity) const {
  const Vector3d velocity = slant(mean.subspan(axes()), site_velocity);
  const double rate = line.outward.dot(velocity);
  return {rate, (velocity - line.outward * rate) / line.range};
}

void SightedSensor::add_range_rate(const Sight& line, std::span<const double> mean,
                                   Rows& rows) const {
  if (has_rate()) {
    const Rate rate = rate_along(line, mean, pose().velocity);
    rows.add(rate.value, rate.slope, line.outward);
  }
}

void SightedSensor::complete(Measurement measurement, Inversion& inversion) const {
  const int n = state_size();
  for (int axis = 0; axis < axes(); ++axis) {
    inversion.unseen[axis + (axis * n)] = 0;
  }
  if (!has_rate()) {
    return;
  }
  const int last = size() - 1;
  const Vector3d outward = slant(inversion.mean, pose().position).normalized();
  // From a height, only this much of a velocity along the ground shows, squared.
  const double shown = axes() == 2 ? std::max(1 - square(outward.z()), 1e-12) : 1;
  const double rate = measurement[last] + outward.dot(Vector3d(pose().velocity.data()));
  for (int axis = 0; axis < axes(); ++axis) {
    inversion.mean[axes() + axis] = rate * outward[axis] / shown;
    inversion.gain[axes() + axis + (last * n)] = outward[axis] / shown;
    for (int other = 0; other < axes(); ++other) {
      inversion.unseen[axes() + axis + ((axes() + other) * n)] -=
          outward[axis] * outward[other] / shown;
    }
  }
}

// An error c across the line of sight lengthens the range r by c^2 / 2r, which the Jacobian leaves
// out. Its variance is var(c)^2 / 2r^2, but the error lasts from scan to scan.
double SightedSensor::curvature_about(std::initializer_list<Vector3> sites,
                                      std::span<const double> mean,
                                      std::span<const double> covariance) const {
  constexpr double kScansAlike = 3;
  const double noise = square(deviation(0));
  double variance = 0;
  for (const Vector3& site : sites) {
    const Vector3d position = slant(mean, site);
    const double squared_range = position.squaredNorm() + noise;
    double across = 0;
    for (int i = 0; i < axes(); ++i) {
      across += covariance[i + (i * state_size())];
      for (int j = 0; j < axes(); ++j) {
        across -= position[i] * position[j] / squared_range * covariance[i + (j * state_size())];
      }
    }
    variance += kScansAlike * square(across) / (2 * (squared_range + across));
  }
  // Where it is small beside the noise, the filter stays the plain extended one.
  return std::max(variance - (noise / 2), 0.0);
}

// Left as it was, the covariance's thin axis would no longer point at the sensor, and the next
// range would seem to measure the bearing too.
void SightedSensor::bend_round_sensor(std::span<const double> from, std::span<double> mean,
                                      std::span<double> covariance) const {
  const Vector3d before = relative(from, pose().position);
  const Vector3d turn = before.cross(relative(mean, pose().position)) / before.squaredNorm();
  if (!(turn.norm() > 0)) {
    return;
  }
  const Eigen::Matrix3d rotation = Eigen::AngleAxisd(turn.norm(), turn.normalized()).matrix();
  const auto rotate = [&](std::span<double> values, int first, int stride) {
    Vector3d part = Vector3d::Zero();
    for (int axis = 0; axis < axes(); ++axis) {
      part[axis] = values[first + (axis * stride)];
    }
    part = rotation * part;
    for (int axis = 0; axis < axes(); ++axis) {
      values[first + (axis * stride)] = part[axis];
    }
  };
  for (int first = 0; first < state_size(); first += axes()) {
    const Vector3 own = first == 0        ? pose().position
                        : first == axes() ? pose().velocity
                                          : Vector3{};
    const Vector3d straight =
        relative(mean.subspan(first), own) - turn.cross(relative(from.subspan(first), own));
    const Vector3d bent = rotation * straight;
    for (int axis = 0; axis < axes(); ++axis) {
      mean[first + axis] = own[axis] + bent[axis];
    }
    for (int k = 0; k < state_size(); ++k) {
      rotate(covariance, first + (k * state_size()), 1);
    }
    for (int k = 0; k < state_size(); ++k) {
      rotate(covariance, k + (first * state_size()), state_size());
    }
  }
}

// With p measured from the foot of the first site, its distance to that site is a + b . p.
std::optional<Ellipse> SightedSensor::ellipse_about(const Vector3& one, const Vector3& other,
                                                    double path) const {
  const Complex baseline(other[0] - one[0], other[1] - one[1]);
  const Complex b = baseline / path;
  const double a =
      (square(path) + square(one[2]) - square(other[2]) - std::norm(baseline)) / (2 * path);
  const double flattening = 1 - std::norm(b);
  const double minor = std::sqrt((square(a) / flattening) - square(one[2]));
  if (axes() != 2 || !(a > 0 && flattening > 0 && minor > 0)) {
    return std::nullopt;
  }
  const Complex along = unit_phasor(std::arg(baseline));
  return Ellipse{Complex(one[0], one[1]) + (a / flattening * b),
                 minor / std::sqrt(flattening) * along, minor * along * Complex(0, 1)};
}

}  // namespace fatrack::tracking
