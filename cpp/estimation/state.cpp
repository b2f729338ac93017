#include "estimation/state.hpp"

#include <utility>

namespace fatrack::tracking {

void MomentMatcher::add(double weight, ConstGaussian term) {
  total_ += weight;
  if (std::exchange(is_empty_, false)) {
    std::ranges::copy(term.values(), sum_.values().begin());
    return;
  }
  if (!(weight > 0)) {
    return;
  }
  // A convex sum of covariances plus a square, so it stays positive definite.
  const double share = weight / total_;
  const int size = sum_.size();
  StateVector apart;
  for (int i = 0; i < size; ++i) {
    apart[i] = term.mean()[i] - sum_.mean()[i];
    sum_.mean()[i] += share * apart[i];
  }
  const std::span<double> covariance = sum_.covariance();
  for (int j = 0; j < size; ++j) {
    for (int i = 0; i < size; ++i) {
      const int place = i + (j * size);
      covariance[place] = ((1 - share) * (covariance[place] + (share * (apart[i] * apart[j])))) +
                          (share * term.covariance()[place]);
    }
    covariance[j + (j * size)] *= 1 + kInflation;
    for (int i = 0; i < j; ++i) {
      covariance[j + (i * size)] = covariance[i + (j * size)];
    }
  }
}

void collapse(ConstMixture mixture, Gaussian collapsed) {
  MomentMatcher sum(collapsed);
  for (int k = 0; k < mixture.modes(); ++k) {
    sum.add(mixture.weight(k), mixture.mode(k));
  }
}

void fill_modes(ConstGaussian gaussian, Mixture mixture) {
  for (int k = 0; k < mixture.modes(); ++k) {
    std::ranges::copy(gaussian.values(), mixture.mode(k).values().begin());
  }
  std::ranges::fill(mixture.weights(), 1.0 / mixture.modes());
}

}  // namespace fatrack::tracking
