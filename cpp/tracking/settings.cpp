#include "tracking/settings.hpp"

#include <algorithm>

#include "common/require.hpp"

namespace fatrack::tracking {
namespace {

bool is_matrix(const std::vector<double>& values, Index rows, Index columns) {
  return std::ssize(values) == rows * columns &&
         std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
}

}  // namespace

void Model::validate() const {
  require(state_size >= 1 && state_size <= kMaxState, "the state must have 1 to 12 components");
  require(measurement_size >= 1 && measurement_size <= kMaxMeasurement,
          "a measurement must have 1 to 6 components");
  if (order == 0) {
    require(is_matrix(transition, state_size, state_size) &&
                is_matrix(process_noise, state_size, state_size),
            "F and Q must be finite and square, of the state's size");
  } else {
    require((order == 2 || order == 3) && state_size % order == 0 && std::isfinite(drive_std),
            "the motion model does not fit the state's size");
  }
  require(is_matrix(measurement_noise, measurement_size, measurement_size),
          "R must be finite and square, of the measurement's size");
  if (polar) {
    require(order > 0 && (axes() == 2 || axes() == 3) &&
                (measurement_size == axes() || measurement_size == axes() + 1),
            "a polar sensor needs kinematic motion in 2 or 3 dimensions");
  } else {
    require(is_matrix(observation, measurement_size, state_size),
            "H must be finite, with a row for each measured value and a column for each state");
  }
}

void Settings::validate() const {
  model.validate();
  require(detection_probability > 0 && detection_probability <= 1,
          "detection_probability must be in (0, 1]");
  require(!(clutter_density < 0) && gate > 0 && bias >= 0 && threshold >= 0 && max_misses > 0,
          "clutter_density, gate, B, eta and max_misses must not be negative");
  require(threads >= 1 && threads <= 1024, "threads must be between 1 and 1024");
}

}  // namespace fatrack::tracking
