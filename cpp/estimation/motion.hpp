#pragma once

#include <vector>

#include "estimation/state.hpp"

namespace fatrack::tracking {

struct MotionOptions {
  int state_size = 2;
  // Kinematic motion has `order` derivatives of each axis, from the position up. Order 0 uses the
  // arrays below instead.
  int order = 2;
  // For each interacting mode, the standard deviation of the noise that drives the last derivative.
  std::vector<double> drive_std{1};
  // The time constant, in scan periods, over which a target forgets its mode. A turn must last
  // several scans to be seen at all, and much longer values make the filter slow to notice one.
  double dwell = 15;
  // The drive is constant over each step. Where sensors take turns, the steps are arbitrary, so it
  // is white noise instead, which changes the velocity as much over one period.
  bool is_continuous = false;
  // The standard deviation of an echo's slow error of position, and the time in which that is
  // forgotten. With one, the state is the echo's place, the derivatives, and last the error itself.
  // So a sensor sees the first components, as it would without. `state_size` is the target's own.
  double wander = 0;
  double wander_time = 1;
  // The echo drifts; or else it holds, and is drawn anew in a jump, which is a mode of its own.
  bool wander_jumps = false;
  std::vector<double> transition;
  std::vector<double> process_noise;
  std::vector<double> reverse_transition;  // the same two, back in time
  std::vector<double> reverse_noise;
  std::vector<double> variance_per_reach;  // of each component, if it moves a detection by 1 a scan
};

// The passing of some time: x becomes F x, plus noise of covariance drive * Q.
struct Transition {
  StateMatrix matrix;
  StateMatrix noise;
  double mode_memory = 1;  // the chance that the mode is not drawn anew
  double wander = 0;       // the variance that the echo's error gains, whatever the drive
  double settling = 0;     // and the part that it gains while the echo itself stays
  double jump = 0;         // the chance of one
};

class Motion {
 public:
  explicit Motion(MotionOptions options);

  [[nodiscard]] int state_size() const { return target_size() + (wanders() ? axes() : 0); }
  [[nodiscard]] int target_size() const { return options_.state_size; }
  [[nodiscard]] bool wanders() const { return options_.wander > 0; }
  [[nodiscard]] double wander_variance() const { return square(options_.wander); }
  [[nodiscard]] int drives() const { return static_cast<int>(options_.drive_std.size()); }
  [[nodiscard]] int modes() const {
    return drives() + (wanders() && options_.wander_jumps ? 1 : 0);
  }
  // 0 unless the motion is kinematic.
  [[nodiscard]] int axes() const { return options_.order > 0 ? target_size() / options_.order : 0; }
  [[nodiscard]] double drive(int mode) const {
    return mode < drives() ? square(options_.drive_std[mode]) : mean_drive_;
  }
  [[nodiscard]] double mean_drive() const { return mean_drive_; }

  // Negative seconds go back in time.
  void transition(double seconds, double period, Transition& step) const;
  // That is the mean over the modes. This gives one mode's own, for which it may use `room`.
  const Transition* in_mode(const Transition& step, int mode, Transition& room) const;
  // The probability of mode `to` after a step from mode `from`, if `to` has this share of the
  // draws.
  [[nodiscard]] double mode_change(const Transition& step, int from, int to, double share) const {
    const double kept = from < drives() ? step.mode_memory : 0;
    return to < drives() ? (1 - step.jump) * (((1 - kept) * share) + (from == to ? kept : 0))
                         : step.jump;
  }
  // Adds what a step does to the echo's error to a covariance.
  void add_wander(const Transition& step, std::span<double> covariance) const;
  // The variance that the error gains over a time which took these steps.
  [[nodiscard]] double wander_over(const Transition& elapsed) const;
  // From a state to the target's own, and back for one whose error is not known.
  void to_target(ConstGaussian state, Gaussian target) const;
  void from_target(ConstGaussian target, Gaussian state) const;
  // The prior variance of each component, for a new target whose speed has variance 1.
  [[nodiscard]] StateVector variance_per_speed(double period) const;

 private:
  // `kept` is the share of the error that is left after the step.
  void set_wander(double kept, Transition& step) const;

  MotionOptions options_;
  double mean_drive_ = 0;
};

}  // namespace fatrack::tracking
