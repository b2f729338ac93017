#pragma once

#include <span>

#include "tracking/clutter.hpp"
#include "tracking/track.hpp"

namespace fatrack::tracking {

// Turns distances and features into the weights that the association reads, for one scan.
class Weigher {
 public:
  // `any_forecast`: whether any track has a feature model at this scan.
  Weigher(const Settings& settings, const Scan& scan, const ClutterFeatures& clutter,
          bool any_forecast)
      : settings_(&settings), scan_(&scan), clutter_(&clutter), any_forecast_(any_forecast) {}

  void weigh(const Expectation& expected, const Forecast& forecast, double belief,
             std::span<Edge> edges) const;

 private:
  [[nodiscard]] double log_feature_likelihood(const Forecast& forecast, int detection) const;
  [[nodiscard]] double feature_ratio(const Forecast& forecast, int detection) const;

  const Settings* settings_;
  const Scan* scan_;
  const ClutterFeatures* clutter_;
  bool any_forecast_;
};

// A track's feature model is right for a while and then wrong, as when the target manoeuvres. The
// belief that it is right is filtered like any two-state Markov chain.
double predict_belief(double belief);
double update_belief(double belief, std::span<const Edge> edges);

// The augmented state's Kalman filter. `power` is the features' mean power.
Forecast predict_augmented(const Settings& settings, double power, double seconds,
                           AugmentedState& state);
void update_augmented(const Settings& settings, double power, double seconds, Complex sample,
                      AugmentedState& state);

}  // namespace fatrack::tracking
