#include "tracking/polar.hpp"

#include <Eigen/Core>
#include <algorithm>

namespace fatrack::tracking {

void observe_polar(const Model& model, const double* mean, double* measurement, double* jacobian) {
  const int axes = model.axes();
  Eigen::Vector3d position = Eigen::Vector3d::Zero();
  Eigen::Vector3d velocity = Eigen::Vector3d::Zero();
  std::copy_n(mean, axes, position.data());
  std::copy_n(mean + axes, axes, velocity.data());
  // Angles have no derivative on the vertical through the sensor.
  const double nearest = 1e-6 * std::sqrt(model.measurement_noise[0]);
  const double ground = std::max(position.head<2>().norm(), nearest);
  const double range = std::max(position.norm(), nearest);
  const Eigen::Vector3d outward = position / range;
  Eigen::Map<Eigen::MatrixXd> slope(jacobian, model.measurement_size, model.state_size);
  slope.setZero();
  const auto set_row = [&](int row, int first, const Eigen::Vector3d& values) {
    for (int axis = 0; axis < axes; ++axis) {
      slope(row, first + axis) = values[axis];
    }
  };
  measurement[0] = position.norm();
  set_row(0, 0, outward);
  measurement[1] = std::atan2(position.y(), position.x());
  set_row(1, 0, Eigen::Vector3d(-position.y(), position.x(), 0) / square(ground));
  if (axes == 3) {
    measurement[2] = std::atan2(position.z(), ground);
    set_row(2, 0, (Eigen::Vector3d::UnitZ() - outward * outward.z()) / ground);
  }
  if (model.measurement_size > axes) {
    measurement[axes] = outward.dot(velocity);
    set_row(axes, 0, (velocity - outward * measurement[axes]) / range);
    set_row(axes, axes, outward);
  }
}

void invert_polar(const Model& model, const double* measurement, double* mean) {
  const int axes = model.axes();
  const double elevation = axes == 3 ? measurement[2] : 0;
  const Eigen::Vector3d outward(std::cos(elevation) * std::cos(measurement[1]),
                                std::cos(elevation) * std::sin(measurement[1]),
                                std::sin(elevation));
  const double rate = model.measurement_size > axes ? measurement[axes] : 0;
  std::fill_n(mean, model.state_size, 0);
  for (int axis = 0; axis < axes; ++axis) {
    mean[axis] = measurement[0] * outward[axis];
    mean[axes + axis] = rate * outward[axis];
  }
}

}  // namespace fatrack::tracking
