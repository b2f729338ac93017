#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "environment/clutter_features.hpp"
#include "estimation/kalman.hpp"
#include "features/feature_history.hpp"

namespace fatrack::tracking {

enum class FeatureKind : std::uint8_t { kNone, kAugmented, kBatch, kLines };

struct FeatureOptions {
  FeatureKind kind = FeatureKind::kNone;
  // Of the augmented state; NaN: from the features' power.
  double accel_std = kNaN;
  double noise_std = kNaN;
};

// One scan's samples, and what clutter's are like.
struct FeatureScan {
  const Scan* scan;
  Index number;
  double seconds;  // since the scan before
  std::span<const double> levels;
  const ClutterFeatures* clutter;
};

// How a detection's I/Q sample bears on whose it is. This base ignores the samples.
class FeatureModel {
 public:
  FeatureModel() = default;
  FeatureModel(const FeatureModel&) = delete;
  FeatureModel& operator=(const FeatureModel&) = delete;
  FeatureModel(FeatureModel&&) = delete;
  FeatureModel& operator=(FeatureModel&&) = delete;
  virtual ~FeatureModel() = default;

  // A recursive model makes its forecast for this scan, and learns from the detection taken.
  virtual void predict(const FeatureScan& /*samples*/, FeatureHistory& /*history*/) const {}
  virtual void update(const FeatureScan& /*samples*/, int /*detection*/,
                      FeatureHistory& /*history*/) const {}

  // For joint association: sets each edge's feature_ratio, the density of its sample as the
  // target's over that as clutter. `belief` is the probability that the forecast holds; if it does
  // not, the edge's coherence_ratio does.
  virtual void weigh(const FeatureScan& /*samples*/, const Forecast& /*forecast*/,
                     double /*belief*/, std::span<Edge> /*edges*/) const {}
  // For the paper's association: the log density of a sample.
  [[nodiscard]] virtual double log_likelihood(const FeatureScan& /*samples*/,
                                              const Forecast& /*forecast*/,
                                              int /*detection*/) const {
    return 0;
  }
};

std::unique_ptr<FeatureModel> make_feature_model(const FeatureOptions& options);

// A forecast is right for a while and then wrong, as when the target manoeuvres. The belief that it
// is right is filtered like any two-state Markov chain.
inline constexpr double kFirstBelief = 0.9;
double predict_belief(double belief);
double update_belief(double belief, std::span<const Edge> edges);
// The same for the belief that an echo is coherent, which is in each edge's coherence_ratio.
double update_coherent(double belief, std::span<const Edge> edges);
// What the samples said for the track's models of them, in nats.
double feature_evidence(std::span<const Edge> edges);
// An edge's probability with the features' part taken out, so that a fit cannot confirm itself.
double kinematic_probability(const Edge& chosen, std::span<const Edge> edges);

}  // namespace fatrack::tracking
