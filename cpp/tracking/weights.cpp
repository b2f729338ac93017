#include "tracking/weights.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

double augmented_noise(const Settings& settings, double power) {
  return std::isnan(settings.feature_std) ? 0.1 * power : square(settings.feature_std);
}

}  // namespace

void Weigher::weigh(const Expectation& expected, const Forecast& forecast, double belief,
                    std::span<Edge> edges) const {
  if (settings_->association == Association::kNearest) {
    const double log_peak = std::log(expected.peak);
    for (Edge& edge : edges) {
      const double log_feature =
          any_forecast_ ? log_feature_likelihood(forecast, edge.detection) : 0;
      edge.weight = std::max(-1e300, log_peak - (edge.distance / 2) + log_feature);
    }
    return;
  }
  const double detected = settings_->capped_detection_probability();
  const double factor = expected.peak * detected / ((1 - detected) * scan_->clutter_density);
  for (Edge& edge : edges) {
    if (forecast.is_set()) {
      edge.feature_ratio = 1 + (belief * (feature_ratio(forecast, edge.detection) - 1));
    }
    edge.weight = factor * std::exp(-edge.distance / 2) * edge.feature_ratio;
  }
}

// The paper's form, that of a real Gaussian. A track with no model expects any feature of the usual
// power, and a detection with no feature is taken to lie at the expected distance.
double Weigher::log_feature_likelihood(const Forecast& forecast, int detection) const {
  const Complex mean = forecast.is_set() ? forecast.mean : Complex(0);
  const double variance = forecast.is_set() ? forecast.variance : clutter_->mean_power();
  const Complex sample = scan_->features[detection];
  const double distance = is_present(sample) ? std::norm(sample - mean) / variance : 1;
  return -(std::log(2 * kPi * variance) + distance) / 2;
}

// The forecast's density over the clutter's. The forecast is a complex Student's t, because its
// variance is itself estimated from few samples.
double Weigher::feature_ratio(const Forecast& forecast, int detection) const {
  constexpr double kShape = 7;
  // Well below the association's largest weight, so that the feature's say can be taken out again.
  constexpr double kMaxRatio = 1e5;
  const double level = scan_->levels[detection];
  if (std::isnan(level)) {
    return 1;
  }
  const Complex sample = scan_->features[detection];
  const double tail = 1 / (1 + (std::norm(sample - forecast.mean) / (kShape * forecast.variance)));
  const double density = square(square(square(tail))) * std::norm(sample) / forecast.variance;
  const double ratio = density / clutter_->density(level);
  return ratio < kMaxRatio ? ratio : kMaxRatio;
}

double predict_belief(double belief) {
  constexpr double kBreaks = 0.01;  // the chance, each scan, that a sound model goes wrong
  constexpr double kRecovers = 0.3;
  return (belief * (1 - kBreaks)) + ((1 - belief) * kRecovers);
}

double update_belief(double belief, std::span<const Edge> edges) {
  double doubt = 1;
  for (const Edge& edge : edges) {
    doubt += edge.probability * ((1 / edge.feature_ratio) - 1);
  }
  return std::clamp(1 - ((1 - belief) * doubt), 0.0, 1.0);
}

Forecast predict_augmented(const Settings& settings, double power, double seconds,
                           AugmentedState& state) {
  auto& [value, cross, rate] = state.covariance;
  if (std::isnan(value)) {
    return {};
  }
  // The paper's variance is the largest acceleration squared, over 3. Unless it is given, take the
  // largest that samples can show: that of a tone at half the scan rate.
  const double drive = std::isnan(settings.feature_accel_std)
                           ? square(square(kPi / seconds)) * power / 3
                           : square(settings.feature_accel_std);
  state.value += seconds * state.rate;
  value += seconds * ((2 * cross) + (seconds * rate)) + (drive * square(square(seconds)) / 4);
  cross += seconds * (rate + (drive * square(seconds) / 2));
  rate += drive * square(seconds);
  return {state.value, state.value, value + augmented_noise(settings, power)};
}

void update_augmented(const Settings& settings, double power, double seconds, Complex sample,
                      AugmentedState& state) {
  auto& [value, cross, rate] = state.covariance;
  if (std::isnan(value)) {
    state = {.value = 0, .rate = 0, .covariance = {10 * power, 0, 2.5 * power / square(seconds)}};
  }
  const double noise = augmented_noise(settings, power);
  const double total = value + noise;
  const Complex innovation = sample - state.value;
  state.value += innovation * (value / total);
  state.rate += innovation * (cross / total);
  rate = std::max(rate - (cross * (cross / total)), kInflation * rate);
  cross *= noise / total;
  value *= noise / total;
}

}  // namespace fatrack::tracking
