#include "tracking/motion.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>

#include "common/parallel.hpp"
#include "tracking/polar.hpp"

namespace fatrack::tracking {
namespace {

using View = Eigen::Map<Eigen::MatrixXd>;

// A new track's acceleration is taken to be small, or its gate would stay wide for a third scan.
constexpr double kAccelerationShare = 0.05;

SmallMatrix row_major(const std::vector<double>& values, int rows, int columns) {
  return Eigen::Map<const Eigen::MatrixXd>(values.data(), columns, rows).transpose();
}

SmallMatrix product(const SmallMatrix& left, const SmallMatrix& right) {
  return left.lazyProduct(right);
}

// A column of variances. Each component gets the size at which it moves the measurement by `reach`,
// at the first step where it shows at all.
SmallMatrix linear_prior(const Model& model, double seconds, SmallMatrix seen,
                         std::span<const double> reach) {
  const int size = model.state_size;
  SmallMatrix transition(size, size);
  SmallMatrix noise(size, size);
  motion_matrices(model, seconds, transition.data(), noise.data());
  SmallMatrix prior = SmallMatrix::Zero(size, 1);
  for (int steps = 0; steps < size && (prior.array() == 0).any(); ++steps) {
    for (int k = 0; k < size; ++k) {
      double sensitivity = 0;
      for (int row = 0; row < seen.rows(); ++row) {
        sensitivity = std::max(sensitivity, std::abs(seen(row, k)) / reach[row]);
      }
      if (prior(k, 0) == 0 && sensitivity > 0) {
        const double share = model.order == 3 && k >= 2 * model.axes() ? kAccelerationShare : 1;
        // What the sensor sees at once comes from the detection alone.
        prior(k, 0) = square((steps == 0 ? 1e4 : share) / sensitivity);
      }
    }
    seen = product(seen, transition);
  }
  return (prior.array() > 0).select(prior.array(), noise.diagonal().array() + 1).matrix();
}

}  // namespace

SmallMatrix solve_positive(const SmallMatrix& positive, const SmallMatrix& right) {
  return positive.ldlt().solve(right);
}

void motion_matrices(const Model& model, double seconds, double* transition, double* noise) {
  const int size = model.state_size;
  View step(transition, size, size);
  View spread(noise, size, size);
  if (model.order == 0) {
    step = row_major(model.transition, size, size);
    spread = row_major(model.process_noise, size, size);
    return;
  }
  // The drive is constant over a step: an acceleration at order 2, a jerk at order 3.
  const std::array<double, 4> taylor{1, seconds, square(seconds) / 2,
                                     square(seconds) * seconds / 6};
  const int axes = model.axes();
  step.setZero();
  spread.setZero();
  for (int i = 0; i < model.order; ++i) {
    for (int j = 0; j < model.order; ++j) {
      for (int axis = 0; axis < axes; ++axis) {
        step((i * axes) + axis, (j * axes) + axis) = j >= i ? taylor[j - i] : 0;
        spread((i * axes) + axis, (j * axes) + axis) =
            square(model.drive_std) * taylor[model.order - i] * taylor[model.order - j];
      }
    }
  }
}

Seeder::Seeder(const Model& model, double seconds, std::span<const double> reach)
    : model_(&model), seconds_(seconds), range_reach_(reach[0]) {
  if (!model.polar) {
    const SmallMatrix slope =
        row_major(model.observation, model.measurement_size, model.state_size);
    covariance_ = posterior(slope, linear_prior(model, seconds, slope, reach), gain_);
    // The prior pulls towards the origin, which far from it matters; a second step undoes that.
    gain_ = SmallMatrix(gain_ + (gain_ - product(gain_, product(slope, gain_))));
  }
}

// In information form, where a wide prior costs no precision.
SmallMatrix Seeder::posterior(const SmallMatrix& slope, const SmallMatrix& prior,
                              SmallMatrix& gain) const {
  const int measured = model_->measurement_size;
  const SmallMatrix weighted =
      solve_positive(row_major(model_->measurement_noise, measured, measured), slope).transpose();
  SmallMatrix information = product(weighted, slope);
  information.diagonal() += prior.col(0).cwiseInverse();
  information.diagonal() *= 1 + kInflation;
  const SmallMatrix inverse =
      solve_positive(information, SmallMatrix::Identity(slope.cols(), slope.cols()));
  gain = product(inverse, weighted);
  return (inverse + inverse.transpose()) / 2;
}

void Seeder::seed(const double* position, double* state) const {
  if (model_->polar) {
    seed_polar(position, state);
    return;
  }
  const int size = model_->state_size;
  for (int k = 0; k < size; ++k) {
    double sum = 0;
    for (int axis = 0; axis < model_->measurement_size; ++axis) {
      sum += gain_(k, axis) * position[axis];
    }
    state[k] = sum;
  }
  std::copy_n(covariance_.data(), size * size, state + size);
}

void Seeder::seed_polar(const double* position, double* state) const {
  const Model& model = *model_;
  const int size = model.state_size;
  std::array<double, kMaxMeasurement> unused{};
  SmallMatrix slope(model.measurement_size, size);
  invert_polar(model, position, state);
  observe_polar(model, state, unused.data(), slope.data());
  const double spread =
      std::sqrt(model.measurement_noise[0]) +
      (std::abs(position[0]) * std::sqrt(model.measurement_noise[model.measurement_size + 1]));
  const std::array<double, 3> deviation{1e3 * spread, range_reach_ / seconds_,
                                        2 * kAccelerationShare * range_reach_ / square(seconds_)};
  SmallMatrix prior(size, 1);
  for (int k = 0; k < size; ++k) {
    prior(k, 0) = square(deviation[k / model.axes()]);
  }
  SmallMatrix gain;
  View(state + size, size, size) = posterior(slope, prior, gain);
}

void smooth_states(const Model& model, std::span<const double> times, double* means,
                   double* covariances) {
  const Index size = model.state_size;
  SmallMatrix transition(size, size);
  SmallMatrix noise(size, size);
  for (Index k = std::ssize(times) - 2; k >= 0; --k) {
    poll_interrupt();
    motion_matrices(model, times[k + 1] - times[k], transition.data(), noise.data());
    View mean(means + (k * size), size, 1);
    View covariance(covariances + (k * size * size), size, size);
    const View next_mean(mean.data() + size, size, 1);
    const View next_covariance(covariance.data() + (size * size), size, size);
    const SmallMatrix cross = product(transition, covariance);
    SmallMatrix predicted = product(cross, transition.transpose()) + noise;
    predicted.diagonal() *= 1 + kInflation;
    const SmallMatrix gain = solve_positive(predicted, cross).transpose();
    // A sum of semidefinite terms, like Joseph's form of the update.
    const SmallMatrix keep = SmallMatrix::Identity(size, size) - product(gain, transition);
    const SmallMatrix smoothed = product(product(keep, covariance), keep.transpose()) +
                                 product(product(gain, noise + next_covariance), gain.transpose());
    mean += product(gain, next_mean - product(transition, mean));
    covariance = (smoothed + smoothed.transpose()) / 2;
  }
}

}  // namespace fatrack::tracking
