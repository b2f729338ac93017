#pragma once

#include "environment/speed_prior.hpp"
#include "estimation/imm.hpp"

namespace fatrack::tracking {

// What follows from a target's first detection alone, some scans later.
class SeedModel {
 public:
  // `filter` is the first detection's.
  SeedModel(const Imm& filter, double period);

  // To a scan whose filter is `next`.
  void advance(const Transition& step, const Imm& next) {
    filter_->kalman().accumulate(step, elapsed_);
    next_ = &next;
  }

  // `speed` is the variance of the velocity along each axis.
  void initiate(Sighting first, double speed, Gaussian state) const;
  void predict(Sighting first, double speed, Gaussian state) const;

  // Where the next detection is expected, and how it may differ from that.
  [[nodiscard]] MeasurementVector centre(Sighting first) const;
  [[nodiscard]] Displacement displacement(Sighting first, const SpeedPrior& prior) const;
  [[nodiscard]] MeasurementVector offset(const MeasurementVector& centre, Measurement next) const;
  // The same first detection, with the alias of its range rate that the next one makes likeliest.
  [[nodiscard]] Sighting unfolded(Sighting first, Measurement next) const;
  // The probability that the next sensor covers it.
  [[nodiscard]] double view(Sighting first) const;
  // The probability of each speed class, given the next detection.
  [[nodiscard]] PerSpeed speed_classes(const Displacement& displacement, Sighting first,
                                       Measurement next) const;

  [[nodiscard]] double seconds() const {
    return elapsed_.matrix[Index{filter_->motion().axes()} * filter_->shape().size];
  }

  void archive(Archive& archive);

 private:
  const Imm* filter_;
  const Imm* next_;
  StateVector variance_;
  Transition elapsed_;
};

}  // namespace fatrack::tracking
