#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "common/archive.hpp"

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

// One sensor's forecasts for one track, on the even grid of that sensor's ticks.
struct Forecasts {
  Index first = 0;  // the tick of list[0]
  std::vector<Forecast> list;
  AugmentedState augmented;

  [[nodiscard]] const Forecast* find(Index tick) const {
    return tick >= first && tick - first < std::ssize(list) ? &list[tick - first] : nullptr;
  }
  [[nodiscard]] bool has_any() const { return std::ranges::any_of(list, &Forecast::is_set); }
  void forget_before(Index tick) {
    const Index count = std::clamp<Index>(tick - first, 0, std::ssize(list));
    list.erase(list.begin(), list.begin() + count);
    first += count;
  }

  void archive(Archive& archive) {
    archive.number("forecast_first", first, 0);
    archive.size("forecast_count", list, "forecast_variance");
    for (Forecast& forecast : list) {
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

// A track's forecasts for all sensors. The first's lie in the track itself, where a large scene's
// loops find them without another miss of the cache.
class TrackForecasts {
 public:
  [[nodiscard]] const Forecast* find(int sensor, Index tick) const {
    if (sensor == 0) {
      return first_.find(tick);
    }
    return sensor <= std::ssize(others_) ? others_[sensor - 1].find(tick) : nullptr;
  }
  [[nodiscard]] Forecasts& of(int sensor) {
    others_.resize(std::max<Index>(std::ssize(others_), sensor));
    return sensor == 0 ? first_ : others_[sensor - 1];
  }
  [[nodiscard]] bool has_any() const {
    return first_.has_any() || std::ranges::any_of(others_, &Forecasts::has_any);
  }
  // A tick for each sensor.
  void forget_before(std::span<const Index> ticks) {
    for (int sensor = 0; sensor <= std::ssize(others_); ++sensor) {
      of(sensor).forget_before(ticks[sensor]);
    }
  }

  void archive(Archive& archive, Index sensors) {
    archive.size("forecast_others", others_, "forecast_first");
    archive.check(std::ssize(others_) < sensors);
    for (int sensor = 0; sensor <= std::ssize(others_); ++sensor) {
      of(sensor).archive(archive);
    }
  }

 private:
  Forecasts first_;
  std::vector<Forecasts> others_;
};

}  // namespace fatrack::tracking
