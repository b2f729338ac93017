#include "estimation/smoother.hpp"

#include <Eigen/LU>

#include "common/parallel.hpp"
#include "estimation/imm.hpp"
#include "estimation/matrix.hpp"

namespace fatrack::tracking {
namespace {

AnyMatrix mean_of(ConstGaussian state) { return AnyMatrix::load(state.mean(), state.size(), 1); }
AnyMatrix covariance_of(ConstGaussian state) {
  return AnyMatrix::load(state.covariance(), state.size(), state.size());
}

// Returns the log density of the later mean under the filter's prediction, if `weigh`. N is the
// state's size, or Eigen::Dynamic.
template <int N>
double step_back(const Motion& motion, const Transition& step, double drive, ConstGaussian filtered,
                 ConstGaussian later, Gaussian smoothed, bool weigh) {
  using Square = Matrix<N, N>;
  using Mean = Matrix<N, 1>;
  const int size = filtered.size();
  const Square F = Square::load(step.matrix, size, size);
  Square Q = drive * Square::load(step.noise, size, size);
  motion.add_wander(step, {Q.values.data(), Q.values.data() + (size * size)});
  const Square P = Square::load(filtered.covariance(), size, size);
  Square predicted = F * P * F.transpose() + Q;
  for (int k = 0; k < size; ++k) {
    predicted(k, k) *= 1 + kInflation;
  }
  const Mean x = Mean::load(filtered.mean(), size, 1);
  const Mean surprise = Mean::load(later.mean(), size, 1) - F * x;
  Square G;
  double deviance = 0;
  if constexpr (N == Eigen::Dynamic) {
    G = solve_positive(predicted, F * P).transpose();
    if (weigh) {
      deviance = (surprise.transpose() * solve_positive(predicted, surprise))(0) +
                 log_determinant(predicted);
    }
  } else {
    const double determinant = predicted.values.determinant();
    if (!std::isnormal(determinant) || determinant < 0) {
      return step_back<Eigen::Dynamic>(motion, step, drive, filtered, later, smoothed, weigh);
    }
    const Square precision{predicted.values.inverse()};
    G = (precision * (F * P)).transpose();
    if (weigh) {
      deviance = (surprise.transpose() * (precision * surprise))(0) + std::log(determinant);
    }
  }
  // A sum of semidefinite terms, like Joseph's form of the update.
  const Square A = Square::identity(size) - G * F;
  const Square covariance = A * P * A.transpose() +
                            G * (Q + Square::load(later.covariance(), size, size)) * G.transpose();
  (x + G * surprise).store(smoothed.mean());
  (0.5 * (covariance + covariance.transpose())).store(smoothed.covariance());
  return -deviance / 2;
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
  const auto back = shape.size == 2 ? step_back<2> : step_back<Eigen::Dynamic>;
  Transition step;
  Transition room;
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
        weight[last] = std::log(filtered.weight(last) *
                                motion.mode_change(step, last, next, 1.0 / motion.drives())) +
                       back(motion, *motion.in_mode(step, next, room), motion.drive(next),
                            filtered.mode(last), later.mode(next), pairs.mode(last), modes > 1);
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
