#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "models/motion.hpp"

namespace fatrack::tracking {

enum class SensorKind : std::uint8_t { kLinear, kPolar };

struct SensorOptions {
  SensorKind kind = SensorKind::kLinear;
  int size = 1;
  std::vector<double> noise;        // R
  std::vector<double> observation;  // H, of a linear sensor
  std::vector<double> inverse;      // its least-squares inverse
};

using Measurement = std::span<const double>;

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
    return wraps(axis) ? wrap_angle(to - from) : to - from;
  }

  // Whether the Jacobians are the same everywhere.
  [[nodiscard]] virtual bool is_linear() const = 0;
  virtual void observe(std::span<const double> mean, MeasurementVector& measurement,
                       Jacobian& jacobian) const = 0;
  virtual void invert(Measurement measurement, Inversion& inversion) const = 0;
  // A detection's distance from the sensor. In one dimension it keeps its sign.
  [[nodiscard]] virtual double range(Measurement measurement) const = 0;

 protected:
  Sensor(const SensorOptions& options, int wrapping_axis);

 private:
  int size_;
  int wrapping_axis_;
  std::vector<double> noise_;
  MeasurementVector deviation_{};
  double cell_volume_ = 1;
};

std::unique_ptr<Sensor> make_sensor(const SensorOptions& options, const Motion& motion);

}  // namespace fatrack::tracking
