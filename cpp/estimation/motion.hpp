#pragma once

#include <vector>

#include "estimation/sizes.hpp"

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
};

class Motion {
 public:
  explicit Motion(MotionOptions options);

  [[nodiscard]] int state_size() const { return options_.state_size; }
  [[nodiscard]] int modes() const { return static_cast<int>(options_.drive_std.size()); }
  // 0 unless the motion is kinematic.
  [[nodiscard]] int axes() const { return options_.order > 0 ? state_size() / options_.order : 0; }
  [[nodiscard]] double drive(int mode) const { return square(options_.drive_std[mode]); }
  [[nodiscard]] double mean_drive() const { return mean_drive_; }

  // Negative seconds go back in time.
  void transition(double seconds, double period, Transition& step) const;
  // The prior variance of each component, for a new target whose speed has variance 1.
  [[nodiscard]] StateVector variance_per_speed(double period) const;

 private:
  MotionOptions options_;
  double mean_drive_ = 0;
};

}  // namespace fatrack::tracking
