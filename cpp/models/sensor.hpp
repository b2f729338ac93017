#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "models/motion.hpp"
#include "models/sighting.hpp"

namespace fatrack::tracking {

enum class SensorKind : std::uint8_t { kLinear, kCartesian, kPolar, kRange, kBearing };

struct SensorOptions {
  SensorKind kind = SensorKind::kLinear;
  int size = 1;
  std::vector<double> noise;          // R
  std::vector<double> observation;    // H, of a linear sensor
  std::vector<double> inverse;        // its least-squares inverse
  bool has_rate = false;              // the last component is the range rate
  double max_range_rate = kInfinity;  // rates are known only modulo twice this
  Pose pose;
  double max_range = kInfinity;
  double field_of_view = 2 * kPi;
};

// What one measurement says of a state.
struct Inversion {
  StateVector mean;
  Jacobian gain;       // of the mean, with respect to the measurement
  StateMatrix unseen;  // projects on to what it says nothing about
};

// Only this class's children know which kind of sensor there is.
class Sensor {
 public:
  Sensor(const Sensor&) = delete;
  Sensor& operator=(const Sensor&) = delete;
  Sensor(Sensor&&) = delete;
  Sensor& operator=(Sensor&&) = delete;
  virtual ~Sensor() = default;

  [[nodiscard]] int size() const { return size_; }
  [[nodiscard]] const std::vector<double>& noise() const { return noise_; }
  [[nodiscard]] double deviation(int axis) const { return deviation_[axis]; }
  // One over the peak of the noise's density: the volume that a target's detections fill.
  [[nodiscard]] double cell_volume() const { return cell_volume_; }
  // Whether this component repeats every full turn.
  [[nodiscard]] bool wraps(int axis) const { return axis == wrapping_axis_; }
  [[nodiscard]] double difference(int axis, double to, double from) const {
    if (axis == folded_axis_) {
      return std::remainder(to - from, fold_);
    }
    return wraps(axis) ? wrap_angle(to - from) : to - from;
  }
  // The component that is known only modulo `fold`, or -1.
  [[nodiscard]] int folded_axis() const { return folded_axis_; }
  [[nodiscard]] double fold() const { return fold_; }
  [[nodiscard]] bool has_rate() const { return has_rate_; }
  [[nodiscard]] const Pose& pose() const { return pose_; }

  [[nodiscard]] bool sees_everywhere() const {
    return std::isinf(max_range_) && field_of_view_ >= 2 * kPi;
  }
  // The probability that a position, with this standard deviation, lies in its coverage.
  [[nodiscard]] double view(std::span<const double> mean, double deviation) const;

  // Whether one measurement gives a position. If not, it cannot be inverted.
  [[nodiscard]] virtual bool locates() const { return true; }
  // What the linearisation's error adds to the variance of the first component, at this state.
  [[nodiscard]] virtual double curvature(std::span<const double> /*mean*/,
                                         std::span<const double> /*covariance*/) const {
    return 0;
  }
  // Where that is not 0, bends an update that went straight from the mean `from` round the sensor.
  virtual void bend(std::span<const double> /*from*/, std::span<double> /*mean*/,
                    std::span<double> /*covariance*/) const {}

  // Whether the Jacobians are the same everywhere.
  [[nodiscard]] virtual bool is_linear() const = 0;
  virtual void observe(std::span<const double> mean, MeasurementVector& measurement,
                       Jacobian& jacobian) const = 0;
  virtual void invert(Measurement measurement, Inversion& inversion) const = 0;
  // A detection's distance from the sensor. In one dimension it keeps its sign.
  [[nodiscard]] virtual double range(Measurement measurement) const = 0;

 protected:
  Sensor(const SensorOptions& options, int axes, int wrapping_axis);
  [[nodiscard]] int axes() const { return axes_; }
  // A Cartesian measurement's, from its first `count` components.
  [[nodiscard]] double distance_of(Measurement measurement, int count) const;

 private:
  int size_;
  int axes_;
  int wrapping_axis_;
  int folded_axis_;
  double fold_;
  bool has_rate_;
  Pose pose_;
  double max_range_;
  double field_of_view_;
  std::vector<double> noise_;
  MeasurementVector deviation_{};
  double cell_volume_ = 1;
};

std::unique_ptr<Sensor> make_sensor(const SensorOptions& options, const Motion& motion);

}  // namespace fatrack::tracking
