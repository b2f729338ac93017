#include "sensing/paper_features.hpp"

#include <algorithm>

namespace fatrack::tracking {

// The form is that of a real Gaussian. A track with no forecast expects any feature of the usual
// power, and a detection with no feature is taken to lie at the expected distance.
double PaperFeatures::log_likelihood(const Forecast* forecast, Complex sample) const {
  const bool is_set = forecast != nullptr && forecast->is_set();
  const Complex mean = is_set ? forecast->mean : Complex(0);
  const double variance = is_set ? forecast->variance : clutter_power();
  const double distance = is_present(sample) ? std::norm(sample - mean) / variance : 1;
  return -(std::log(2 * kPi * variance) + distance) / 2;
}

void PaperFeatures::predict(Index tick, double seconds, Forecasts& history) const {
  if (history.first + std::ssize(history.list) != tick) {
    history.first = tick;
    history.list.clear();
  }
  Forecast& forecast = history.list.emplace_back();
  AugmentedState& state = history.augmented;
  auto& [value, cross, rate] = state.covariance;
  if (std::isnan(value)) {
    return;
  }
  // The paper's variance is the largest acceleration squared, over 3. Unless it is given, take
  // the largest that samples can show: that of a tone at half the scan rate.
  const double drive = std::isnan(options_->accel_std)
                           ? square(square(kPi / seconds)) * clutter_power() / 3
                           : square(options_->accel_std);
  state.value += seconds * state.rate;
  value += seconds * ((2 * cross) + (seconds * rate)) + (drive * square(square(seconds)) / 4);
  cross += seconds * (rate + (drive * square(seconds) / 2));
  rate += drive * square(seconds);
  forecast = {state.value, state.value, value + noise()};
}

void PaperFeatures::update(Complex sample, double seconds, Forecasts& history) const {
  if (!is_present(sample)) {
    return;
  }
  AugmentedState& state = history.augmented;
  auto& [value, cross, rate] = state.covariance;
  if (std::isnan(value)) {
    const double power = clutter_power();
    state = {.value = 0, .rate = 0, .covariance = {10 * power, 0, 2.5 * power / square(seconds)}};
  }
  const double total = value + noise();
  const Complex innovation = sample - state.value;
  state.value += innovation * (value / total);
  state.rate += innovation * (cross / total);
  rate = std::max(rate - (cross * (cross / total)), kInflation * rate);
  cross *= noise() / total;
  value *= noise() / total;
  history.list.back().fitted = state.value;
}

}  // namespace fatrack::tracking
