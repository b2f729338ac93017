#pragma once

#include "estimation/sensor.hpp"

namespace fatrack::tracking {

// z = H x. `inverse` is H's least-squares inverse.
class LinearSensor final : public Sensor {
 public:
  LinearSensor(const SensorOptions& options, const Motion& motion)
      : Sensor(options, motion,
               std::vector(std::clamp(options.size, 0, kMaxMeasurement), Axis::kLength)),
        observation_(options.matrix("observation", size(), state_size())),
        inverse_(options.matrix("inverse", state_size(), size())),
        unseen_(Index{state_size()} * state_size()) {
    for (int i = 0; i < state_size(); ++i) {
      for (int j = 0; j < state_size(); ++j) {
        double& entry = unseen_[i + (j * state_size())] = i == j ? 1 : 0;
        for (int axis = 0; axis < size(); ++axis) {
          entry -= inverse_[i + (axis * state_size())] * observation_[axis + (j * size())];
        }
      }
    }
  }

  [[nodiscard]] bool is_linear() const override { return true; }

  void measure(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const override {
    apply(observation_, mean, std::span(measurement).first(size()));
    std::ranges::copy(observation_, jacobian.begin());
  }

  void locate(Measurement measurement, Inversion& inversion) const override {
    apply(inverse_, measurement, std::span(inversion.mean).first(state_size()));
    std::ranges::copy(inverse_, inversion.gain.begin());
    std::ranges::copy(unseen_, inversion.unseen.begin());
  }

  [[nodiscard]] double range_of(Measurement measurement) const override {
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

  std::vector<double> observation_;
  std::vector<double> inverse_;
  std::vector<double> unseen_;
};

}  // namespace fatrack::tracking
