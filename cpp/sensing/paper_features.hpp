#pragma once

#include "sensing/evidence.hpp"

namespace fatrack::tracking {

// The paper's association weighs a sample by its density, and not by a ratio to the clutter's. This
// is its batch model, whose forecasts are a window's fit, made outside.
class PaperFeatures {
 public:
  PaperFeatures(const EvidenceOptions& options, const Evidence& evidence)
      : options_(&options), evidence_(&evidence) {}

  // The paper's baseline makes its own forecasts instead, by a Kalman filter on the sample's value
  // and rate. Only it needs the next two calls.
  [[nodiscard]] bool is_recursive() const { return options_->feature == FeatureKind::kAugmented; }
  // `seconds` have passed since the tick before.
  void predict(Index tick, double seconds, Forecasts& history) const;
  void update(Complex sample, double seconds, Forecasts& history) const;

  [[nodiscard]] double log_likelihood(const Forecast* forecast, Complex sample) const;

 private:
  [[nodiscard]] double clutter_power() const { return evidence_->get<Lines>().clutter_power(); }
  [[nodiscard]] double noise() const {
    return std::isnan(options_->noise_std) ? 0.1 * clutter_power() : square(options_->noise_std);
  }

  const EvidenceOptions* options_;
  const Evidence* evidence_;
};

}  // namespace fatrack::tracking
