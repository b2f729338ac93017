#include "estimation/smoother.hpp"

#include "common/parallel.hpp"
#include "estimation/imm.hpp"
#include "estimation/matrix.hpp"

namespace fatrack::tracking {
namespace {

AnyMatrix mean_of(ConstGaussian state) { return AnyMatrix::load(state.mean(), state.size(), 1); }
AnyMatrix covariance_of(ConstGaussian state) {
  return AnyMatrix::load(state.covariance(), state.size(), state.size());
}

// Returns the log density of the later mean under the filter's prediction, if `weigh`.
double step_back(const Transition& step, double drive, ConstGaussian filtered, ConstGaussian later,
                 Gaussian smoothed, bool weigh) {
  const int size = filtered.size();
  const AnyMatrix F = AnyMatrix::load(step.matrix, size, size);
  const AnyMatrix Q = drive * AnyMatrix::load(step.noise, size, size);
  const AnyMatrix P = covariance_of(filtered);
  AnyMatrix predicted = F * P * F.transpose() + Q;
  for (int k = 0; k < size; ++k) {
    predicted(k, k) *= 1 + kInflation;
  }
  const AnyMatrix G = solve_positive(predicted, F * P).transpose();
  // A sum of semidefinite terms, like Joseph's form of the update.
  const AnyMatrix A = AnyMatrix::identity(size) - G * F;
  const AnyMatrix covariance =
      A * P * A.transpose() + G * (Q + covariance_of(later)) * G.transpose();
  const AnyMatrix surprise = mean_of(later) - F * mean_of(filtered);
  (mean_of(filtered) + G * surprise).store(smoothed.mean());
  (0.5 * (covariance + covariance.transpose())).store(smoothed.covariance());
  return weigh ? -((surprise.transpose() * solve_positive(predicted, surprise))(0) +
                   log_determinant(predicted)) /
                     2
               : 0;
}

}  // namespace

void smooth(const Motion& motion, double period, std::span<const double> times,
            std::span<double> states) {
  const MixtureShape shape{motion.state_size(), motion.modes()};
  const int modes = shape.modes;
  std::vector<double> scratch(2 * shape.length());
  const Mixture filtered(scratch.data(), shape);
  const Mixture pairs(&scratch[shape.length()], shape);
  std::vector<MomentMatcher> sums;
  Transition step;
  for (Index k = std::ssize(times) - 2; k >= 0; --k) {
    poll_interrupt();
    motion.transition(times[k + 1] - times[k], period, step);
    const Mixture state(&states[k * shape.length()], shape);
    const ConstMixture later(&states[(k + 1) * shape.length()], shape);
    std::ranges::copy(state.values(), filtered.values().begin());
    std::array<double, kMaxModes> posterior{};
    sums.clear();
    for (int mode = 0; mode < modes; ++mode) {
      sums.emplace_back(state.mode(mode));
    }
    for (int next = 0; next < modes; ++next) {
      std::array<double, kMaxModes> weight{};
      double largest = -kInfinity;
      for (int last = 0; last < modes; ++last) {
        weight[last] = std::log(filtered.weight(last) * mode_change(step, modes, last, next)) +
                       step_back(step, motion.drive(next), filtered.mode(last), later.mode(next),
                                 pairs.mode(last), modes > 1);
        largest = std::max(largest, weight[last]);
      }
      double total = 0;
      for (int last = 0; last < modes; ++last) {
        total += weight[last] = std::isfinite(largest) ? std::exp(weight[last] - largest) : 1;
      }
      for (int last = 0; last < modes; ++last) {
        const double share = later.weight(next) * weight[last] / total;
        sums[last].add(share, pairs.mode(last));
        posterior[last] += share;
      }
    }
    std::copy_n(posterior.begin(), state.weights().size(), state.weights().begin());
  }
}

double distance_to_message(ConstGaussian state, ConstGaussian message) {
  const AnyMatrix spread =
      solve_positive(covariance_of(message), AnyMatrix::identity(state.size()));
  const AnyMatrix apart = spread * mean_of(message) - mean_of(state);
  return (apart.transpose() * solve_positive(spread + covariance_of(state), apart))(0);
}

}  // namespace fatrack::tracking
