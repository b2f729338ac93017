#pragma once

#include "common/archive.hpp"

// Whether a track's target exists, whether it is in view, and how often it is then detected.
namespace fatrack::tracking {

// A miss must stay possible: the target may fall outside the gate.
inline constexpr double kMostDetection = 0.9999;
// As `detection_scans`, it leaves a track no say in its own detection probability.
inline constexpr double kNeverOutweighed = 1e30;

// What holds for a scene's targets in general, over one scan.
struct TargetRates {
  double survival = 1;
  double detection = 0.9;  // of a target in view
  // That counts as this many of a track's own scans: enough to steady a new track, and few enough
  // that a faint target among strong ones is believed.
  double detection_scans = 4;
  double hiding = 0;
  double returning = 1;
  double merging = 0;  // that its echo is lost in another which overlaps it
  double view = 1;     // that the target in hand lies in the sensor's coverage
};

struct Presence {
  // One less the probability of existence, which keeps its digits when that is near 1.
  double absence = 0;
  double visible = 1;  // given that the target exists
  // The counts of a Beta estimate of the detection probability.
  double hits = 0;
  double misses = 0;

  [[nodiscard]] double existence() const { return 1 - absence; }
  // Until it has had ten detections, a track may yet be a false echo that lasted.
  [[nodiscard]] bool is_mature() const { return hits >= 10; }
  [[nodiscard]] double detection_probability(const TargetRates& rates) const;
  // The chance of a detection, given that the target exists.
  [[nodiscard]] double detectability(const TargetRates& rates) const {
    return rates.view * visible * detection_probability(rates);
  }
  // r Pd / (1 - r Pd): times a detection's likelihood ratio, the weight of that pair.
  [[nodiscard]] double detection_odds(const TargetRates& rates) const {
    const double chance = existence() * detectability(rates);
    return chance / (1 - chance);
  }

  void predict(const TargetRates& rates);
  // The same for a track that is not yet confirmed. Its existence is weighed against never having
  // been a target, so that evidence adds up without limit.
  void predict_tentative(const TargetRates& rates);
  // `hit`: the probability that a detection was the target's. `covered`: that another target's echo
  // hid its own.
  void update(const TargetRates& rates, double hit, double covered = 0);

  void archive(Archive& archive);
};

// A target is detected as often as the scene's others, or at a rate of its own, and may change from
// the one to the other at any scan. That rate has Jeffreys's prior.
struct Faintness {
  double belief = 0.5;  // in its own rate
  double hits = 0;
  double misses = 0;

  [[nodiscard]] double own() const { return (hits + 0.5) / (hits + misses + 1); }
  [[nodiscard]] double detection(double usual) const { return usual + (belief * (own() - usual)); }
  // The probabilities that it was detected, and that it was in view and missed.
  void update(double usual, double hit, double miss);
};

}  // namespace fatrack::tracking
