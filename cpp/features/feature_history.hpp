#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "features/coherence.hpp"

namespace fatrack::tracking {

// What the feature model says of one scan. NaN where it says nothing.
struct Forecast {
  Complex fitted = kMissing;  // the best estimate of the feature
  Complex mean = kMissing;    // what a detection is compared with
  double variance = kNaN;

  [[nodiscard]] bool is_set() const { return variance > 0 && is_present(mean); }
};

// The feature and its rate under a constant-velocity model. The real and imaginary parts share one
// covariance.
struct AugmentedState {
  Complex value;
  Complex rate;
  std::array<double, 3> covariance{kNaN, 0, 0};  // value, cross, rate; NaN before the first sample
};

// A track's coherence filter after one of its scans. Keeping one for every scan would outgrow the
// cache, so re-filtering starts again from the last final one.
struct CoherenceAt {
  Index scan = -1;
  Coherence filter;
};

struct Echo {
  CoherenceAt running;
  CoherenceAt settled;
};

// What one track knows of its feature.
struct FeatureHistory {
  Index first = 0;  // the scan of forecasts[0]
  std::vector<Forecast> forecasts;
  AugmentedState augmented;
  std::vector<Echo> echoes;  // as each sensor hears it
  double evidence = 0;       // that its echo is coherent, in nats, since that was last in doubt

  [[nodiscard]] Forecast at(Index scan) const {
    return scan >= first && scan - first < std::ssize(forecasts) ? forecasts[scan - first]
                                                                 : Forecast{};
  }
  [[nodiscard]] bool has_forecasts() const {
    return std::ranges::any_of(forecasts, &Forecast::is_set);
  }
  void forget_before(Index scan) {
    const Index count = std::clamp<Index>(scan - first, 0, std::ssize(forecasts));
    forecasts.erase(forecasts.begin(), forecasts.begin() + count);
    first += count;
  }

  void archive(Archive& archive) {
    archive.number("forecast_first", first, 0);
    archive.size("forecast_count", forecasts, "forecast_variance");
    for (Forecast& forecast : forecasts) {
      archive.any("forecast_fitted", forecast.fitted);
      archive.any("forecast_mean", forecast.mean);
      archive.any("forecast_variance", forecast.variance);
    }
    archive.any("augmented", augmented.value);
    archive.any("augmented", augmented.rate);
    for (double& value : augmented.covariance) {
      archive.any("augmented", value);
    }
  }
};

}  // namespace fatrack::tracking
