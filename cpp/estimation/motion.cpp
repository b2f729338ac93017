#include "estimation/motion.hpp"

#include <utility>

#include "common/require.hpp"

namespace fatrack::tracking {

Motion::Motion(MotionOptions options) : options_(std::move(options)) {
  const int size = target_size();
  require(options_.wander >= 0 && options_.wander_time > 0 && std::isfinite(options_.wander) &&
              (!wanders() || (options_.order > 0 && size <= 3 * options_.order)),
          "a wander and its time must be positive, and need kinematic motion");
  require(size >= 1 && size <= kMaxState, "the state must have 1 to 12 components");
  require(drives() >= 1 && drives() < kMaxModes && is_matrix(options_.drive_std, drives(), 1),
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
  for (int mode = 0; mode < drives(); ++mode) {
    mean_drive_ += drive(mode) / drives();
  }
}

void Motion::transition(double seconds, double period, Transition& step) const {
  step.mode_memory = drives() > 1 ? std::exp(-std::abs(seconds) / (options_.dwell * period)) : 1;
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
  // A first-order Gauss-Markov process, which is the same back in time.
  const double kept = wanders() ? std::exp(-std::abs(seconds) / options_.wander_time) : 1;
  step.jump = modes() > drives() ? 1 - kept : 0;
  set_wander(kept, step);
}

const Transition* Motion::in_mode(const Transition& step, int mode, Transition& room) const {
  if (modes() == drives()) {
    return &step;
  }
  std::copy_n(step.matrix.begin(), state_size() * state_size(), room.matrix.begin());
  std::copy_n(step.noise.begin(), state_size() * state_size(), room.noise.begin());
  set_wander(mode < drives() ? 1 : 0, room);
  // An echo that holds is the target's main one, so its error fades while it stays where it is.
  if (mode < drives()) {
    const double kept = 1 - step.jump;
    room.settling = wander_variance() * (1 - square(kept));
    for (int error = target_size(); error < state_size(); ++error) {
      room.matrix[error + (error * state_size())] = kept;
    }
  }
  return &room;
}

void Motion::set_wander(double kept, Transition& step) const {
  const int size = state_size();
  step.wander = wander_variance() * (1 - square(kept));
  step.settling = 0;
  for (int error = target_size(); error < size; ++error) {
    step.matrix[error + (error * size)] = kept;
    step.matrix[error - target_size() + (error * size)] = kept - 1;
  }
}

void Motion::add_wander(const Transition& step, std::span<double> covariance) const {
  const int size = state_size();
  for (int error = target_size(); error < size; ++error) {
    for (const int row : {error - target_size(), error}) {
      for (const int column : {error - target_size(), error}) {
        covariance[row + (column * size)] += step.wander;
      }
    }
    covariance[error + (error * size)] += step.settling;
  }
}

double Motion::wander_over(const Transition& elapsed) const {
  return wander_variance() * (1 - square(elapsed.matrix[(state_size() * state_size()) - 1]));
}

void Motion::to_target(ConstGaussian state, Gaussian target) const {
  const int size = state_size();
  const int own = target_size();
  const int errors = size - own;
  const auto less_error = [&](const auto& at, int k) {
    return at(k) - (k < errors ? at(own + k) : 0);
  };
  for (int i = 0; i < own; ++i) {
    target.mean()[i] = less_error([&](int k) { return state.mean()[k]; }, i);
    for (int j = 0; j < own; ++j) {
      const auto in_row = [&](int row) {
        return less_error([&](int column) { return state.covariance()[row + (column * size)]; }, j);
      };
      target.covariance()[i + (j * own)] = less_error(in_row, i);
    }
  }
}

void Motion::from_target(ConstGaussian target, Gaussian state) const {
  const int own = target_size();
  std::ranges::fill(state.values(), 0);
  std::ranges::copy(target.mean(), state.mean().begin());
  for (int k = 0; k < own * own; ++k) {
    state.covariance()[(k % own) + (k / own * state_size())] = target.covariance()[k];
  }
  add_wander({.matrix{}, .noise{}, .wander = wander_variance()}, state.covariance());
}

StateVector Motion::variance_per_speed(double period) const {
  // A position that the sensor does not measure is all but unknown. An acceleration is taken to
  // change the speed by a tenth a scan, or a new track's gate would stay wide for a third scan.
  const std::array deviation{1e3 * period, 1.0, 0.1 / period};
  StateVector variance{};
  for (int k = 0; k < target_size(); ++k) {
    variance[k] = options_.order == 0 ? options_.variance_per_reach[k] * square(period)
                                      : square(deviation[k / axes()]);
  }
  return variance;
}

}  // namespace fatrack::tracking
