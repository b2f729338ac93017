#include "features/feature_model.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

// The paper's: the forecasts are a window's fit, made outside.
class BatchModel : public FeatureModel {
 public:
  // The form is that of a real Gaussian. A track with no forecast expects any feature of the usual
  // power, and a detection with no feature is taken to lie at the expected distance.
  [[nodiscard]] double log_likelihood(const FeatureScan& samples, const Forecast& forecast,
                                      int detection) const override {
    const Complex mean = forecast.is_set() ? forecast.mean : Complex(0);
    const double variance = forecast.is_set() ? forecast.variance : samples.clutter->mean_power();
    const Complex sample = samples.scan->feature(detection);
    const double distance = is_present(sample) ? std::norm(sample - mean) / variance : 1;
    return -(std::log(2 * kPi * variance) + distance) / 2;
  }
};

// The paper's baseline: a Kalman filter on the feature's value and rate.
class AugmentedModel final : public BatchModel {
 public:
  explicit AugmentedModel(const FeatureOptions& options) : options_(options) {}

  void predict(const FeatureScan& samples, FeatureHistory& history) const override {
    if (history.first + std::ssize(history.forecasts) != samples.number) {
      history.first = samples.number;
      history.forecasts.clear();
    }
    Forecast& forecast = history.forecasts.emplace_back();
    AugmentedState& state = history.augmented;
    auto& [value, cross, rate] = state.covariance;
    if (std::isnan(value)) {
      return;
    }
    // The paper's variance is the largest acceleration squared, over 3. Unless it is given, take
    // the largest that samples can show: that of a tone at half the scan rate.
    const double seconds = samples.seconds;
    const double drive = std::isnan(options_.accel_std)
                             ? square(square(kPi / seconds)) * samples.clutter->mean_power() / 3
                             : square(options_.accel_std);
    state.value += seconds * state.rate;
    value += seconds * ((2 * cross) + (seconds * rate)) + (drive * square(square(seconds)) / 4);
    cross += seconds * (rate + (drive * square(seconds) / 2));
    rate += drive * square(seconds);
    forecast = {state.value, state.value, value + noise(samples)};
  }

  void update(const FeatureScan& samples, int detection, FeatureHistory& history) const override {
    const Complex sample = samples.scan->feature(detection);
    if (!is_present(sample)) {
      return;
    }
    AugmentedState& state = history.augmented;
    auto& [value, cross, rate] = state.covariance;
    if (std::isnan(value)) {
      const double power = samples.clutter->mean_power();
      state = {.value = 0,
               .rate = 0,
               .covariance = {10 * power, 0, 2.5 * power / square(samples.seconds)}};
    }
    const double total = value + noise(samples);
    const Complex innovation = sample - state.value;
    state.value += innovation * (value / total);
    state.rate += innovation * (cross / total);
    rate = std::max(rate - (cross * (cross / total)), kInflation * rate);
    cross *= noise(samples) / total;
    value *= noise(samples) / total;
    history.forecasts.back().fitted = state.value;
  }

 private:
  [[nodiscard]] double noise(const FeatureScan& samples) const {
    return std::isnan(options_.noise_std) ? 0.1 * samples.clutter->mean_power()
                                          : square(options_.noise_std);
  }

  FeatureOptions options_;
};

// fa-jpda's: the forecasts are fitted lines, each leaving its own sample out.
class LinesModel final : public FeatureModel {
 public:
  void weigh(const FeatureScan& samples, const Forecast& forecast, double belief,
             std::span<Edge> edges) const override {
    for (Edge& edge : edges) {
      edge.feature_ratio = (belief * ratio(samples, forecast, edge.detection)) +
                           ((1 - belief) * edge.coherence_ratio);
    }
  }

 private:
  // The forecast is a complex Student's t, because its variance is estimated from few samples.
  static double ratio(const FeatureScan& samples, const Forecast& forecast, int detection) {
    constexpr double kShape = 7;
    // Well below the association's largest weight, so that the ratio can be taken out again.
    constexpr double kMaxRatio = 1e5;
    const double level = samples.levels[detection];
    if (std::isnan(level)) {
      return 1;
    }
    const Complex sample = samples.scan->feature(detection);
    const double tail =
        1 / (1 + (std::norm(sample - forecast.mean) / (kShape * forecast.variance)));
    const double density = square(square(square(tail))) * std::norm(sample) / forecast.variance;
    const double value = density / samples.clutter->density(level);
    return value < kMaxRatio ? value : kMaxRatio;
  }
};

// The sum of a row's probabilities, a miss's included, with each multiplied by factor(edge).
template <class Factor>
double reweighted_total(std::span<const Edge> edges, const Factor& factor) {
  double total = 1;
  for (const Edge& edge : edges) {
    total += edge.probability * (factor(edge) - 1);
  }
  return total;
}

double without_features(const Edge& edge) { return 1 / edge.feature_ratio; }
double without_lines(const Edge& edge) { return edge.coherence_ratio / edge.feature_ratio; }

}  // namespace

std::unique_ptr<FeatureModel> make_feature_model(const FeatureOptions& options) {
  switch (options.kind) {
    case FeatureKind::kAugmented:
      return std::make_unique<AugmentedModel>(options);
    case FeatureKind::kBatch:
      return std::make_unique<BatchModel>();
    case FeatureKind::kLines:
      return std::make_unique<LinesModel>();
    case FeatureKind::kNone:
      break;
  }
  return std::make_unique<FeatureModel>();
}

double predict_belief(double belief) {
  constexpr double kBreaks = 0.01;  // the chance, each scan, that a sound model goes wrong
  constexpr double kRecovers = 0.1;
  return (belief * (1 - kBreaks)) + ((1 - belief) * kRecovers);
}

double update_belief(double belief, std::span<const Edge> edges) {
  return std::clamp(1 - ((1 - belief) * reweighted_total(edges, without_lines)), 0.0, 1.0);
}

double update_coherent(double belief, std::span<const Edge> edges) {
  const double doubt = (1 - belief) * reweighted_total(edges, without_features);
  return std::clamp(1 - (doubt / reweighted_total(edges, without_lines)), 0.0, 1.0);
}

double feature_evidence(std::span<const Edge> edges) {
  return -std::log(std::max(reweighted_total(edges, without_features), 1e-6));
}

double kinematic_probability(const Edge& chosen, std::span<const Edge> edges) {
  const double own = chosen.probability * without_features(chosen);
  return own / std::max(reweighted_total(edges, without_features), own);
}

}  // namespace fatrack::tracking
