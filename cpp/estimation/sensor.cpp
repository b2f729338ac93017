#include "estimation/sensor.hpp"

#include <algorithm>

#include "common/require.hpp"

namespace fatrack::tracking {
namespace {

double inside(double margin, double deviation) {
  return std::erfc(-margin / (std::numbers::sqrt2 * deviation)) / 2;
}

}  // namespace

const std::vector<double>& SensorOptions::matrix(std::string_view name, Index rows,
                                                 Index columns) const {
  const auto found = own.find(name);
  if (found == own.end() || !is_matrix(found->second, rows, columns)) {
    throw InputError("a sensor's " + std::string(name) + " must be finite, and fit the state");
  }
  return found->second;
}

Sensor::Sensor(const SensorOptions& options, const Motion& motion, const std::vector<Axis>& places)
    : size_(options.size),
      axes_(motion.axes()),
      state_size_(motion.state_size()),
      lengths_(static_cast<int>(std::ranges::count(places, Axis::kLength))),
      wrapping_axis_(static_cast<int>(std::ranges::find(places, Axis::kTurn) - places.begin())),
      folded_axis_(options.has_rate && std::isfinite(options.max_range_rate) ? size_ - 1 : -1),
      fold_(2 * options.max_range_rate),
      has_rate_(options.has_rate),
      pose_(options.pose),
      max_range_(options.max_range),
      field_of_view_(options.field_of_view),
      offsets_(options.offsets),
      noise_(options.noise) {
  wrapping_axis_ = wrapping_axis_ < std::ssize(places) ? wrapping_axis_ : -1;
  require(std::ssize(places) + (has_rate_ ? 1 : 0) == size_,
          "a sensor's size does not fit its kind and the motion");
  require(fold_ > 0 && max_range_ > 0 && field_of_view_ > 0, "a sensor's limits must be positive");
  require(size_ >= 1 && size_ <= kMaxMeasurement, "a measurement must have 1 to 6 components");
  require(is_matrix(noise_, size_, size_),
          "R must be finite and square, of the measurement's size");
  for (int axis = 0; axis < size_; ++axis) {
    deviation_[axis] = std::sqrt(noise_[axis + (axis * size_)]);
    require(deviation_[axis] > 0, "the sensor's variances must be positive");
    if (motion.wanders() && axis < lengths_) {
      deviation_[axis] = std::sqrt(square(deviation_[axis]) + motion.wander_variance());
    }
    cell_volume_ *= std::sqrt(2 * kPi) * deviation_[axis];
  }
}

double Sensor::distance_of(Measurement measurement, int count) const {
  double sum = count == 2 ? square(pose_.position[2]) : 0;
  for (int axis = 0; axis < count; ++axis) {
    sum += square(measurement[axis] - (axis < 3 ? pose_.position[axis] : 0));
  }
  return count == 1 ? measurement[0] - pose_.position[0] : std::sqrt(sum);
}

double Sensor::within_field(double bearing, double deviation) const {
  return field_of_view_ < 2 * kPi
             ? inside((field_of_view_ / 2) - std::abs(wrap_angle(bearing - pose_.heading)),
                      deviation)
             : 1;
}

double Sensor::view(std::span<const double> mean, double deviation) const {
  if (sees_everywhere() || axes_ == 0) {
    return 1;
  }
  const double range = std::abs(distance_of(mean, axes_));
  double share = std::isinf(max_range_) ? 1 : inside(max_range_ - range, deviation);
  if (field_of_view_ < 2 * kPi && axes_ > 1) {
    const double bearing = std::atan2(mean[1] - pose_.position[1], mean[0] - pose_.position[0]);
    share *= within_field(bearing, deviation / range);
  }
  return share > kLeastView ? share : kLeastView;
}

MeasurementVector Sensor::corrected(Measurement measurement) const {
  MeasurementVector own{};
  for (int axis = 0; axis < size_; ++axis) {
    own[axis] = measurement[axis] - (offsets_ != nullptr ? (*offsets_)[axis] : 0);
  }
  return own;
}

void Sensor::observe(std::span<const double> mean, MeasurementVector& measurement,
                     Jacobian& jacobian) const {
  measure(mean, measurement, jacobian);
  for (int axis = 0; offsets_ != nullptr && axis < size_; ++axis) {
    measurement[axis] += (*offsets_)[axis];
  }
}

void Sensor::invert(Measurement measurement, Inversion& inversion) const {
  const MeasurementVector own = corrected(measurement);
  locate(std::span(own).first(size_), inversion);
}

double Sensor::range(Measurement measurement) const {
  const MeasurementVector own = corrected(measurement);
  return range_of(std::span(own).first(size_));
}

void Sensor::locate(Measurement /*measurement*/, Inversion& inversion) const {
  const int n = state_size_;
  inversion.mean.fill(0);
  std::fill_n(inversion.gain.begin(), n * size_, 0);
  std::fill_n(inversion.unseen.begin(), n * n, 0);
  for (int k = 0; k < n; ++k) {
    inversion.unseen[k + (k * n)] = 1;
  }
}

}  // namespace fatrack::tracking
