#pragma once

#include "common/archive.hpp"

// Whether a track's target exists, whether it is in view, and how often it is then detected.
namespace fatrack::tracking {

// What holds for a scene's targets in general, over one scan.
struct TargetRates {
  double survival = 1;
  double detection = 0.9;  // of a target in view
  // That counts as this many of a track's own scans: enough to steady a new track, and few enough
  // that a faint target among strong ones is believed.
  double detection_scans = 4;
  double hiding = 0;
  double returning = 1;
  double view = 1;  // that the target in hand lies in the sensor's coverage
};

struct Presence {
  // One less the probability of existence, which keeps its digits when that is near 1.
  double absence = 0;
  double visible = 1;  // given that the target exists
  // The counts of a Beta estimate of the detection probability.
  double hits = 0;
  double misses = 0;

  [[nodiscard]] double existence() const { return 1 - absence; }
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

}  // namespace fatrack::tracking
