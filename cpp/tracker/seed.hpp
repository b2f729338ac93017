#pragma once

#include "environment/speed_prior.hpp"
#include "estimation/imm.hpp"

namespace fatrack::tracking {

// What follows from a target's first detection alone, some scans later.
class SeedModel {
 public:
  SeedModel(const Imm& filter, double period);

  void advance(const Transition& step) { filter_->kalman().accumulate(step, elapsed_); }

  // `speed` is the variance of the velocity along each axis.
  void initiate(Measurement first, double speed, Gaussian state) const;
  void predict(Measurement first, double speed, Gaussian state) const;
  // Where the next detection is expected, and how it may differ from that.
  [[nodiscard]] MeasurementVector centre(Measurement first) const;
  [[nodiscard]] Displacement displacement(Measurement first, const SpeedPrior& prior) const;
  [[nodiscard]] MeasurementVector offset(const MeasurementVector& centre, Measurement next) const;
  // The probability of each speed class, given the next detection.
  [[nodiscard]] PerSpeed speed_classes(const Displacement& displacement, Measurement first,
                                       Measurement next) const;

  void archive(Archive& archive);

 private:
  const Imm* filter_;
  StateVector variance_;
  Transition elapsed_;
};

}  // namespace fatrack::tracking
