#include "estimation/motion.hpp"

#include <utility>

#include "common/require.hpp"

namespace fatrack::tracking {

Motion::Motion(MotionOptions options) : options_(std::move(options)) {
  const int size = state_size();
  require(size >= 1 && size <= kMaxState, "the state must have 1 to 12 components");
  require(modes() >= 1 && modes() <= kMaxModes && is_matrix(options_.drive_std, modes(), 1),
          "there must be 1 to 4 motion modes, each with a finite noise");
  if (options_.order == 0) {
    require(is_matrix(options_.transition, size, size) &&
                is_matrix(options_.process_noise, size, size) &&
                is_matrix(options_.reverse_transition, size, size) &&
                is_matrix(options_.reverse_noise, size, size) &&
                is_matrix(options_.variance_per_reach, size, 1),
            "F and Q must be finite and square, of the state's size");
  } else {
    require((options_.order == 2 || options_.order == 3) && size % options_.order == 0,
            "the motion model does not fit the state's size");
  }
  for (int mode = 0; mode < modes(); ++mode) {
    mean_drive_ += drive(mode) / modes();
  }
}

void Motion::transition(double seconds, double period, Transition& step) const {
  step.mode_memory = modes() > 1 ? std::exp(-std::abs(seconds) / (options_.dwell * period)) : 1;
  if (options_.order == 0) {
    std::ranges::copy(seconds < 0 ? options_.reverse_transition : options_.transition,
                      step.matrix.begin());
    std::ranges::copy(seconds < 0 ? options_.reverse_noise : options_.process_noise,
                      step.noise.begin());
    return;
  }
  // The drive is constant over a step: an acceleration at order 2, a jerk at order 3.
  const std::array taylor{1.0, seconds, square(seconds) / 2, square(seconds) * seconds / 6};
  const int size = state_size();
  const int order = options_.order;
  const int count = axes();
  std::fill_n(step.matrix.begin(), size * size, 0);
  std::fill_n(step.noise.begin(), size * size, 0);
  for (int i = 0; i < order; ++i) {
    for (int j = 0; j < order; ++j) {
      const double noise = options_.is_continuous
                               ? period * std::abs(seconds) * taylor[order - 1 - i] *
                                     taylor[order - 1 - j] / ((2 * order) - 1 - i - j)
                               : taylor[order - i] * taylor[order - j];
      for (int axis = 0; axis < count; ++axis) {
        const int place = (i * count) + axis + (((j * count) + axis) * size);
        step.matrix[place] = j >= i ? taylor[j - i] : 0;
        step.noise[place] = noise;
      }
    }
  }
}

StateVector Motion::variance_per_speed(double period) const {
  // A position that the sensor does not measure is all but unknown. An acceleration is taken to
  // change the speed by a tenth a scan, or a new track's gate would stay wide for a third scan.
  const std::array deviation{1e3 * period, 1.0, 0.1 / period};
  StateVector variance{};
  for (int k = 0; k < state_size(); ++k) {
    variance[k] = options_.order == 0 ? options_.variance_per_reach[k] * square(period)
                                      : square(deviation[k / axes()]);
  }
  return variance;
}

}  // namespace fatrack::tracking
