#include "models/sensor.hpp"

#include <Eigen/Core>

#include "common/require.hpp"

namespace fatrack::tracking {
namespace {

class LinearSensor final : public Sensor {
 public:
  LinearSensor(const SensorOptions& options, int state_size)
      : Sensor(options, -1),
        state_size_(state_size),
        observation_(options.observation),
        inverse_(options.inverse),
        unseen_(Index{state_size} * state_size) {
    require(is_matrix(observation_, size(), state_size) && is_matrix(inverse_, state_size, size()),
            "H must be finite, with a row for each measured value and a column for each state");
    for (int i = 0; i < state_size; ++i) {
      for (int j = 0; j < state_size; ++j) {
        double& entry = unseen_[i + (j * state_size)] = i == j ? 1 : 0;
        for (int axis = 0; axis < size(); ++axis) {
          entry -= inverse_[i + (axis * state_size)] * observation_[axis + (j * size())];
        }
      }
    }
  }

  [[nodiscard]] bool is_linear() const override { return true; }

  void observe(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    apply(observation_, mean, std::span(measurement).first(size()));
    std::ranges::copy(observation_, jacobian.begin());
  }

  void invert(Measurement measurement, Inversion& inversion) const override {
    apply(inverse_, measurement, std::span(inversion.mean).first(state_size_));
    std::ranges::copy(inverse_, inversion.gain.begin());
    std::ranges::copy(unseen_, inversion.unseen.begin());
  }

  [[nodiscard]] double range(Measurement measurement) const override {
    double sum = 0;
    for (const double value : measurement) {
      sum += square(value);
    }
    return size() == 1 ? measurement[0] : std::sqrt(sum);
  }

 private:
  static void apply(std::span<const double> matrix, std::span<const double> vector,
                    std::span<double> product) {
    for (size_t row = 0; row < product.size(); ++row) {
      product[row] = 0;
      for (size_t column = 0; column < vector.size(); ++column) {
        product[row] += matrix[row + (column * product.size())] * vector[column];
      }
    }
  }

  int state_size_;
  std::vector<double> observation_;
  std::vector<double> inverse_;
  std::vector<double> unseen_;
};

// Stands at the origin, and measures range, bearing, then elevation in 3-D, then range rate if
// there is room. Bearing runs anticlockwise from the x axis, and elevation up from the x-y plane.
class PolarSensor final : public Sensor {
 public:
  PolarSensor(const SensorOptions& options, const Motion& motion)
      : Sensor(options, 1), state_size_(motion.state_size()), axes_(motion.axes()) {
    require((axes_ == 2 || axes_ == 3) && (size() == axes_ || size() == axes_ + 1),
            "a polar sensor needs kinematic motion in 2 or 3 dimensions");
  }

  [[nodiscard]] bool is_linear() const override { return false; }

  void observe(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    Eigen::Vector3d position = Eigen::Vector3d::Zero();
    Eigen::Vector3d velocity = Eigen::Vector3d::Zero();
    std::copy_n(mean.begin(), axes_, position.data());
    std::copy_n(mean.begin() + axes_, axes_, velocity.data());
    // Angles have no derivative on the vertical through the sensor.
    const double nearest = 1e-6 * deviation(0);
    const double ground = std::max(position.head<2>().norm(), nearest);
    const double range = std::max(position.norm(), nearest);
    const Eigen::Vector3d outward = position / range;
    std::fill_n(jacobian.begin(), size() * state_size_, 0);
    const auto set_row = [&](int row, int first, const Eigen::Vector3d& values) {
      for (int axis = 0; axis < axes_; ++axis) {
        jacobian[row + ((first + axis) * size())] = values[axis];
      }
    };
    measurement[0] = position.norm();
    set_row(0, 0, outward);
    measurement[1] = std::atan2(position.y(), position.x());
    set_row(1, 0, Eigen::Vector3d(-position.y(), position.x(), 0) / square(ground));
    if (axes_ == 3) {
      measurement[2] = std::atan2(position.z(), ground);
      set_row(2, 0, (Eigen::Vector3d::UnitZ() - outward * outward.z()) / ground);
    }
    if (has_rate()) {
      measurement[axes_] = outward.dot(velocity);
      set_row(axes_, 0, (velocity - outward * measurement[axes_]) / range);
      set_row(axes_, axes_, outward);
    }
  }

  void invert(Measurement measurement, Inversion& inversion) const override {
    const Complex bearing = unit_phasor(measurement[1]);
    const Complex elevation = unit_phasor(axes_ == 3 ? measurement[2] : 0);
    const std::array outward{elevation.real() * bearing.real(), elevation.real() * bearing.imag(),
                             elevation.imag()};
    const std::array leftward{-bearing.imag(), bearing.real(), 0.0};
    const std::array upward{-elevation.imag() * bearing.real(), -elevation.imag() * bearing.imag(),
                            elevation.real()};
    // At the sensor itself an angle's error moves nothing, which would leave no variance.
    const double range = std::max(std::abs(measurement[0]), deviation(0));
    const double ground = std::max(range * std::abs(elevation.real()), deviation(0));
    const int n = state_size_;
    inversion.mean.fill(0);
    std::fill_n(inversion.gain.begin(), n * size(), 0);
    std::fill_n(inversion.unseen.begin(), n * n, 0);
    for (int k = axes_; k < n; ++k) {
      inversion.unseen[k + (k * n)] = 1;
    }
    for (int axis = 0; axis < axes_; ++axis) {
      inversion.mean[axis] = measurement[0] * outward[axis];
      inversion.gain[axis] = outward[axis];
      inversion.gain[axis + n] = ground * leftward[axis];
      if (axes_ == 3) {
        inversion.gain[axis + (2 * n)] = range * upward[axis];
      }
      if (has_rate()) {
        inversion.mean[axes_ + axis] = measurement[axes_] * outward[axis];
        inversion.gain[axes_ + axis + (axes_ * n)] = outward[axis];
        for (int other = 0; other < axes_; ++other) {
          inversion.unseen[axes_ + axis + ((axes_ + other) * n)] -= outward[axis] * outward[other];
        }
      }
    }
  }

  [[nodiscard]] double range(Measurement measurement) const override { return measurement[0]; }

 private:
  [[nodiscard]] bool has_rate() const { return size() > axes_; }

  int state_size_;
  int axes_;
};

}  // namespace

Sensor::Sensor(const SensorOptions& options, int wrapping_axis)
    : size_(options.size), wrapping_axis_(wrapping_axis), noise_(options.noise) {
  require(size_ >= 1 && size_ <= kMaxMeasurement, "a measurement must have 1 to 6 components");
  require(is_matrix(noise_, size_, size_),
          "R must be finite and square, of the measurement's size");
  for (int axis = 0; axis < size_; ++axis) {
    deviation_[axis] = std::sqrt(noise_[axis + (axis * size_)]);
    require(deviation_[axis] > 0, "the sensor's variances must be positive");
    cell_volume_ *= std::sqrt(2 * kPi) * deviation_[axis];
  }
}

std::unique_ptr<Sensor> make_sensor(const SensorOptions& options, const Motion& motion) {
  if (options.kind == SensorKind::kPolar) {
    return std::make_unique<PolarSensor>(options, motion);
  }
  return std::make_unique<LinearSensor>(options, motion.state_size());
}

}  // namespace fatrack::tracking
