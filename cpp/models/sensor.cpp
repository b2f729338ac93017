#include "models/sensor.hpp"

#include <algorithm>

#include "common/require.hpp"
#include "models/geometric_sensor.hpp"

namespace fatrack::tracking {
namespace {

class LinearSensor final : public Sensor {
 public:
  LinearSensor(const SensorOptions& options, int state_size, int axes)
      : Sensor(options, axes, -1),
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
    return distance_of(measurement, size());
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

}  // namespace

Sensor::Sensor(const SensorOptions& options, int axes, int wrapping_axis)
    : size_(options.size),
      axes_(axes),
      wrapping_axis_(wrapping_axis),
      folded_axis_(options.has_rate && std::isfinite(options.max_range_rate) ? size_ - 1 : -1),
      fold_(2 * options.max_range_rate),
      has_rate_(options.has_rate),
      pose_(options.pose),
      max_range_(options.max_range),
      field_of_view_(options.field_of_view),
      noise_(options.noise) {
  require(fold_ > 0 && max_range_ > 0 && field_of_view_ > 0, "a sensor's limits must be positive");
  require(size_ >= 1 && size_ <= kMaxMeasurement, "a measurement must have 1 to 6 components");
  require(is_matrix(noise_, size_, size_),
          "R must be finite and square, of the measurement's size");
  for (int axis = 0; axis < size_; ++axis) {
    deviation_[axis] = std::sqrt(noise_[axis + (axis * size_)]);
    require(deviation_[axis] > 0, "the sensor's variances must be positive");
    cell_volume_ *= std::sqrt(2 * kPi) * deviation_[axis];
  }
}

double Sensor::distance_of(Measurement measurement, int count) const {
  double sum = 0;
  for (int axis = 0; axis < count; ++axis) {
    sum += square(measurement[axis] - (axis < 3 ? pose_.position[axis] : 0));
  }
  return count == 1 ? measurement[0] - pose_.position[0] : std::sqrt(sum);
}

double Sensor::view(std::span<const double> mean, double deviation) const {
  // A stated coverage is never exact, so a detection outside it must stay possible.
  constexpr double kLeastView = 1e-3;
  if (sees_everywhere() || axes_ == 0) {
    return 1;
  }
  const auto inside = [&](double margin) {
    return std::erfc(-margin / (std::numbers::sqrt2 * deviation)) / 2;
  };
  const double range = std::abs(distance_of(mean, axes_));
  double share = std::isinf(max_range_) ? 1 : inside(max_range_ - range);
  if (field_of_view_ < 2 * kPi && axes_ > 1) {
    const double bearing = std::atan2(mean[1] - pose_.position[1], mean[0] - pose_.position[0]);
    share *= inside(range * ((field_of_view_ / 2) - std::abs(wrap_angle(bearing - pose_.heading))));
  }
  return share > kLeastView ? share : kLeastView;
}

std::unique_ptr<Sensor> make_sensor(const SensorOptions& options, const Motion& motion) {
  if (options.kind == SensorKind::kLinear) {
    return std::make_unique<LinearSensor>(options, motion.state_size(), motion.axes());
  }
  return make_geometric_sensor(options, motion);
}

}  // namespace fatrack::tracking
