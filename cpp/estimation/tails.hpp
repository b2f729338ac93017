#pragma once

#include <algorithm>
#include <utility>

#include "estimation/kalman.hpp"

namespace fatrack::tracking {

// Real echoes jump, as another part of the target takes over. So a share of the innovations is
// taken to come from a wider Gaussian.
class Tails {
 public:
  static constexpr double kMostShare = 0.25;  // beyond which they would be the core
  static constexpr double kWidestGate = 4;    // twice as far as the plain gate
  static constexpr double kFarthest = 1e3;  // a squared distance whose exponential is still finite

  Tails() = default;
  Tails(double share, int axes) : share_(share), height_(share) {
    for (int axis = 0; axis < axes; ++axis) {
      height_ /= kWidth;
    }
  }

  [[nodiscard]] double share() const { return share_; }
  // The mixture's density over the plain Gaussian's, at this squared Mahalanobis distance.
  [[nodiscard]] double factor(double distance) const { return 1 - share_ + wide(distance); }
  // The probability that an innovation of this size came from the wide part.
  [[nodiscard]] double posterior(double distance) const {
    return factor_and_posterior(distance).second;
  }
  [[nodiscard]] std::pair<double, double> factor_and_posterior(double distance) const {
    const double part = wide(distance);
    return {1 - share_ + part, part / (1 - share_ + part)};
  }
  // Its expected precision, over the plain Gaussian's, given that probability.
  static double precision(double posterior) {
    return std::lerp(1.0, 1 / square(kWidth), posterior);
  }
  // The gate outside which the wide part gives a pair no weight worth having. `peak_weight` is that
  // of a detection at the plain Gaussian's peak.
  [[nodiscard]] double gate(double plain_gate, double peak_weight) const {
    const double worth = height_ * peak_weight / kLeastWeight;
    return worth > 1 ? std::clamp(2 * square(kWidth) * std::log(worth), plain_gate,
                                  kWidestGate * plain_gate)
                     : plain_gate;
  }

 private:
  static constexpr double kWidth = 3;  // in standard deviations of the plain Gaussian
  static constexpr double kLeastWeight = 0.02;

  [[nodiscard]] double wide(double distance) const {
    return share_ > 0
               ? height_ * std::exp(std::min(distance, kFarthest) * (1 - (1 / square(kWidth))) / 2)
               : 0;
  }

  double share_ = 0;
  double height_ = 0;
};

}  // namespace fatrack::tracking
