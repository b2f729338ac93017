#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "common/numbers.hpp"

namespace fatrack::tracking {

inline constexpr double kFirstBelief = 0.9;  // see predict_belief

// What a track did at one scan.
struct Step {
  int detection = -1;        // in the scan's sorted order
  double probability = 0;    // that it is the target's
  double trust = 0;          // the same, judged by position alone
  double feature_ratio = 1;  // the say that its feature had
  double belief = 0;         // the probability that the feature model holds here
  double score = 0;          // see next_health, and for a tentative track Initiator
};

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

// What a new track assumes of its target's speed.
enum class Pace : std::uint8_t { kAny, kSlow };

// Scans are numbered from the start of the run. A track keeps the scans of the current window.
struct alignas(64) Track {
  // What every scan reads comes first, and fills two cache lines.
  Index first = 0;      // the scan of steps[0], forecasts[0] and the first state
  double evidence = 0;  // while tentative: its score without the caps
  std::vector<double> states;
  std::vector<Step> steps;
  std::vector<Forecast> forecasts;  // may stop short of the steps, or run past them
  // From later scans, laid out like the states; only while re-filtering.
  std::vector<double> messages;
  Index settled = 0;  // re-filtering starts after this scan
  Pace pace = Pace::kAny;
  bool ended = false;
  bool rescued = false;  // its steps were rewritten, and await re-filtering

  std::int64_t id = -1;    // given at confirmation
  Index born = 0;          // the scan at which it was confirmed
  Index guided_until = 0;  // before this scan it follows a path found by search, lines or not
  AugmentedState augmented;

  [[nodiscard]] Index end() const { return first + std::ssize(steps); }
  [[nodiscard]] Step& step(Index scan) { return steps[scan - first]; }
  [[nodiscard]] const Step& step(Index scan) const { return steps[scan - first]; }
  [[nodiscard]] double* state(Index scan, Index stride) { return &states[(scan - first) * stride]; }
  [[nodiscard]] Forecast forecast(Index scan) const {
    return scan - first < std::ssize(forecasts) ? forecasts[scan - first] : Forecast{};
  }

  [[nodiscard]] bool has_forecasts() const {
    return std::ranges::any_of(forecasts, &Forecast::is_set);
  }

  void resize(Index count, Index stride) {
    steps.resize(count);
    states.resize(count * stride);
  }

  void forget_before(Index scan, Index stride) {
    if (scan <= first) {
      return;
    }
    const Index count = std::clamp<Index>(scan - first, 0, std::ssize(steps));
    steps.erase(steps.begin(), steps.begin() + count);
    states.erase(states.begin(), states.begin() + (count * stride));
    forecasts.erase(forecasts.begin(), forecasts.begin() + std::min(count, std::ssize(forecasts)));
    first += count;
  }
};

}  // namespace fatrack::tracking
