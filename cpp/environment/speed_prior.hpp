#pragma once

#include <array>

#include "common/archive.hpp"
#include "estimation/sensor.hpp"

namespace fatrack::tracking {

inline constexpr int kSpeedClasses = 12;
using PerSpeed = std::array<double, kSpeedClasses>;

// The velocity of a new target: a mixture of zero-mean Gaussians of very different widths, whose
// weights are learnt from the scene's tracks.
class SpeedPrior {
 public:
  // A `max_speed` that is not NaN gives one Gaussian, for good.
  SpeedPrior(double max_speed, double deviation);

  // The classes are multiples of the sensor's noise a scan, so units have no effect.
  void set_period(double period);
  // `shares` are the probabilities of one track's class.
  void learn(const PerSpeed& shares);

  [[nodiscard]] const PerSpeed& variance() const { return variance_; }  // along each axis
  [[nodiscard]] const PerSpeed& weight() const { return weight_; }

  // Over classes with these probabilities: the mean, and that of the fourth roots. While they are
  // still broad, the first is the fastest class's, and would let a new track leap between
  // neighbours. A geometric mean would be too slow for a target that moves twice its noise a scan.
  [[nodiscard]] double mean_variance(const PerSpeed& shares) const;
  [[nodiscard]] double typical_variance(const PerSpeed& shares) const;

  void archive(Archive& archive);

 private:
  void refresh();

  double max_speed_;
  double deviation_;
  double period_ = 0;
  PerSpeed counts_{};
  PerSpeed variance_{};
  PerSpeed weight_{};
};

// Where the second detection of a new target may fall. On each axis its variance is `still`, plus
// `per_speed` times that of the target's speed class.
class Displacement {
 public:
  Displacement(const SpeedPrior& prior, int axes, const MeasurementVector& still,
               const MeasurementVector& per_speed);

  // Each class's part of the density at this offset.
  [[nodiscard]] PerSpeed parts(const MeasurementVector& offset) const;
  [[nodiscard]] double density(const MeasurementVector& offset) const;
  // The squared half widths of a box outside which the density is below `least`, or beyond `limit`
  // for every class. False if it is below that everywhere.
  bool reach(double least, double limit, MeasurementVector& squared) const;

 private:
  int axes_;
  std::array<PerSpeed, kMaxMeasurement> precision_;
  PerSpeed peak_;
};

}  // namespace fatrack::tracking
