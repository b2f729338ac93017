#include "models/geometric_sensor.hpp"

#include <Eigen/Geometry>
#include <algorithm>

#include "common/require.hpp"

namespace fatrack::tracking {

namespace {

using Eigen::Vector3d;

int bearing_axis(SensorKind kind) {
  return kind == SensorKind::kPolar ? 1 : kind == SensorKind::kBearing ? 0 : -1;
}

class GeometricSensor final : public Sensor {
 public:
  GeometricSensor(const SensorOptions& options, const Motion& motion)
      : Sensor(options, motion.axes(), bearing_axis(options.kind)),
        kind_(options.kind),
        state_size_(motion.state_size()),
        places_(size() - (has_rate() ? 1 : 0)) {
    require(axes() >= (kind_ == SensorKind::kCartesian ? 1 : 2) && axes() <= 3 && places_ >= 1 &&
                (locates() ? places_ <= axes() : places_ == 1) &&
                (kind_ != SensorKind::kPolar || places_ == axes()),
            "this sensor needs kinematic motion in as many dimensions as it measures");
  }

  [[nodiscard]] bool is_linear() const override { return false; }
  [[nodiscard]] bool locates() const override {
    return kind_ == SensorKind::kPolar || kind_ == SensorKind::kCartesian;
  }

  void observe(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    const Vector3d position = relative(mean, pose().position);
    // Angles have no derivative on the vertical through the sensor.
    const double nearest = 1e-6 * deviation(0);
    const double distance = position.norm();
    const double range = std::max(distance, nearest);
    const Vector3d outward = position / range;
    std::fill_n(jacobian.begin(), size() * state_size_, 0);
    int row = 0;
    const auto set_slope = [&](int first, const Vector3d& values) {
      for (int axis = 0; axis < axes(); ++axis) {
        jacobian[row + ((first + axis) * size())] = values[axis];
      }
    };
    const auto add = [&](double value, const Vector3d& slope) {
      set_slope(0, slope);
      measurement[row++] = value;
    };
    for (int axis = 0; kind_ == SensorKind::kCartesian && axis < places_; ++axis) {
      add(mean[axis], Vector3d::Unit(axis));
    }
    if (measures_range()) {
      add(distance, outward);
    }
    if (row < places_) {
      const double ground = std::max(position.head<2>().norm(), nearest);
      add(std::atan2(position.y(), position.x()),
          Vector3d(-position.y(), position.x(), 0) / square(ground));
      if (row < places_) {
        add(std::atan2(position.z(), ground), (Vector3d::UnitZ() - outward * outward.z()) / ground);
      }
    }
    if (has_rate()) {
      const Vector3d velocity = relative(mean.subspan(axes()), pose().velocity);
      const double rate = outward.dot(velocity);
      set_slope(axes(), outward);
      add(rate, (velocity - outward * rate) / range);
    }
  }

  // An error c across the line of sight lengthens the range r by c^2 / 2r, which the Jacobian
  // leaves out. Its variance is var(c)^2 / 2r^2, but the error lasts from scan to scan.
  [[nodiscard]] double curvature(std::span<const double> mean,
                                 std::span<const double> covariance) const override {
    constexpr double kScansAlike = 3;
    if (!measures_range()) {
      return 0;
    }
    const Vector3d position = relative(mean, pose().position);
    const double noise = square(deviation(0));
    const double squared_range = position.squaredNorm() + noise;
    double across = 0;
    for (int i = 0; i < axes(); ++i) {
      across += covariance[i + (i * state_size_)];
      for (int j = 0; j < axes(); ++j) {
        across -= position[i] * position[j] / squared_range * covariance[i + (j * state_size_)];
      }
    }
    // Where it is small beside the noise, the filter stays the plain extended one.
    const double variance = kScansAlike * square(across) / (2 * (squared_range + across));
    return std::max(variance - (noise / 2), 0.0);
  }

  // Left as it was, the covariance's thin axis would no longer point at the sensor, and the next
  // range would seem to measure the bearing too.
  void bend(std::span<const double> from, std::span<double> mean,
            std::span<double> covariance) const override {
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
    for (int first = 0; first < state_size_; first += axes()) {
      const Vector3 own = first == 0        ? pose().position
                          : first == axes() ? pose().velocity
                                            : Vector3{};
      const Vector3d straight =
          relative(mean.subspan(first), own) - turn.cross(relative(from.subspan(first), own));
      const Vector3d bent = rotation * straight;
      for (int axis = 0; axis < axes(); ++axis) {
        mean[first + axis] = own[axis] + bent[axis];
      }
      for (int k = 0; k < state_size_; ++k) {
        rotate(covariance, first + (k * state_size_), 1);
      }
      for (int k = 0; k < state_size_; ++k) {
        rotate(covariance, k + (first * state_size_), state_size_);
      }
    }
  }

  void invert(Measurement measurement, Inversion& inversion) const override {
    const int n = state_size_;
    inversion.mean.fill(0);
    std::fill_n(inversion.gain.begin(), n * size(), 0);
    std::fill_n(inversion.unseen.begin(), n * n, 0);
    for (int k = locates() ? places_ : 0; k < n; ++k) {
      inversion.unseen[k + (k * n)] = 1;
    }
    if (kind_ == SensorKind::kPolar) {
      invert_polar(measurement, inversion);
    }
    for (int axis = 0; kind_ == SensorKind::kCartesian && axis < places_; ++axis) {
      inversion.mean[axis] = measurement[axis];
      inversion.gain[axis + (axis * n)] = 1;
    }
    if (!locates() || !has_rate()) {
      return;
    }
    const Vector3d outward = relative(inversion.mean, pose().position).normalized();
    const double rate = measurement[places_] + outward.dot(Vector3d(pose().velocity.data()));
    for (int axis = 0; axis < axes(); ++axis) {
      inversion.mean[axes() + axis] = rate * outward[axis];
      inversion.gain[axes() + axis + (places_ * n)] = outward[axis];
      for (int other = 0; other < axes(); ++other) {
        inversion.unseen[axes() + axis + ((axes() + other) * n)] -= outward[axis] * outward[other];
      }
    }
  }

  [[nodiscard]] double range(Measurement measurement) const override {
    if (kind_ == SensorKind::kCartesian) {
      return distance_of(measurement, places_);
    }
    return measures_range() ? measurement[0] : kNaN;
  }

 private:
  [[nodiscard]] bool measures_range() const {
    return kind_ == SensorKind::kPolar || kind_ == SensorKind::kRange;
  }

  [[nodiscard]] Vector3d relative(std::span<const double> values, const Vector3& own) const {
    return {values[0] - own[0], axes() > 1 ? values[1] - own[1] : 0,
            axes() > 2 ? values[2] - own[2] : 0};
  }

  void invert_polar(Measurement measurement, Inversion& inversion) const {
    const Complex bearing = unit_phasor(measurement[1]);
    const Complex elevation = axes() == 3 ? unit_phasor(measurement[2]) : 1;
    const std::array outward{elevation.real() * bearing.real(), elevation.real() * bearing.imag(),
                             elevation.imag()};
    const std::array leftward{-bearing.imag(), bearing.real(), 0.0};
    const std::array upward{-elevation.imag() * bearing.real(), -elevation.imag() * bearing.imag(),
                            elevation.real()};
    // At the sensor itself an angle's error moves nothing, which would leave no variance.
    const double range = std::max(std::abs(measurement[0]), deviation(0));
    const double ground = std::max(range * std::abs(elevation.real()), deviation(0));
    for (int axis = 0; axis < axes(); ++axis) {
      inversion.mean[axis] = pose().position[axis] + (measurement[0] * outward[axis]);
      inversion.gain[axis] = outward[axis];
      inversion.gain[axis + state_size_] = ground * leftward[axis];
      if (axes() == 3) {
        inversion.gain[axis + (2 * state_size_)] = range * upward[axis];
      }
    }
  }

  SensorKind kind_;
  int state_size_;
  int places_;  // the components before the range rate
};

}  // namespace

std::unique_ptr<Sensor> make_geometric_sensor(const SensorOptions& options, const Motion& motion) {
  return std::make_unique<GeometricSensor>(options, motion);
}

}  // namespace fatrack::tracking
