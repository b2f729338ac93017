#include "tracking/motion.hpp"

#include <algorithm>
#include <array>

#include "common/parallel.hpp"
#include "tracking/polar.hpp"

namespace fatrack::tracking {
namespace {

// A new track's acceleration is taken to be small, or its gate would stay wide for a third scan.
constexpr double kAccelerationShare = 0.05;

SmallMatrix inflated(SmallMatrix matrix) {
  for (Index k = 0; k < matrix.rows(); ++k) {
    matrix(k, k) *= 1 + kInflation;
  }
  return matrix;
}

SmallMatrix symmetric(const SmallMatrix& matrix) {
  return 0.5 * SmallMatrix(matrix + transposed(matrix));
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
  for (int steps = 0; steps < size; ++steps) {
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
    seen = times(seen, transition);
  }
  for (int k = 0; k < size; ++k) {
    prior(k, 0) = prior(k, 0) > 0 ? prior(k, 0) : noise(k, k) + 1;
  }
  return prior;
}

}  // namespace

void motion_matrices(const Model& model, double seconds, double* transition, double* noise) {
  const int size = model.state_size;
  if (model.order == 0) {
    save(from_rows(model.transition, size, size), transition);
    save(from_rows(model.process_noise, size, size), noise);
    return;
  }
  // The drive is constant over a step: an acceleration at order 2, a jerk at order 3.
  const std::array<double, 4> taylor{1, seconds, square(seconds) / 2,
                                     square(seconds) * seconds / 6};
  const int axes = model.axes();
  std::fill_n(transition, size * size, 0);
  std::fill_n(noise, size * size, 0);
  for (int i = 0; i < model.order; ++i) {
    for (int j = 0; j < model.order; ++j) {
      for (int axis = 0; axis < axes; ++axis) {
        const int place = (i * axes) + axis + (((j * axes) + axis) * size);
        transition[place] = j >= i ? taylor[j - i] : 0;
        noise[place] = square(model.drive_std) * taylor[model.order - i] * taylor[model.order - j];
      }
    }
  }
}

Seeder::Seeder(const Model& model, double seconds, std::span<const double> reach)
    : model_(&model), seconds_(seconds), range_reach_(reach[0]) {
  if (!model.polar) {
    const SmallMatrix slope =
        from_rows(model.observation, model.measurement_size, model.state_size);
    covariance_ = posterior(slope, linear_prior(model, seconds, slope, reach), gain_);
    // The prior pulls towards the origin, which far from it matters; a second step undoes that.
    const SmallMatrix second = gain_ - times(gain_, times(slope, gain_));
    gain_ = gain_ + second;
  }
}

// In information form, where a wide prior costs no precision.
SmallMatrix Seeder::posterior(const SmallMatrix& slope, const SmallMatrix& prior,
                              SmallMatrix& gain) const {
  const int measured = model_->measurement_size;
  const SmallMatrix weighted =
      transposed(solve_positive(from_rows(model_->measurement_noise, measured, measured), slope));
  SmallMatrix information = times(weighted, slope);
  for (Index k = 0; k < prior.rows(); ++k) {
    information(k, k) += 1 / prior(k, 0);
  }
  const SmallMatrix inverse =
      solve_positive(inflated(information), SmallMatrix::Identity(slope.cols(), slope.cols()));
  gain = times(inverse, weighted);
  return symmetric(inverse);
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
  save(posterior(slope, prior, gain), state + size);
}

void smooth_states(const Model& model, std::span<const double> stamps, double* means,
                   double* covariances) {
  const Index size = model.state_size;
  const SmallMatrix identity = SmallMatrix::Identity(size, size);
  SmallMatrix transition(size, size);
  SmallMatrix noise(size, size);
  const auto mean_at = [&](Index k) { return load<SmallMatrix>(means + (k * size), size, 1); };
  const auto covariance_at = [&](Index k) {
    return load<SmallMatrix>(covariances + (k * size * size), size, size);
  };
  for (Index k = std::ssize(stamps) - 2; k >= 0; --k) {
    poll_interrupt();
    motion_matrices(model, stamps[k + 1] - stamps[k], transition.data(), noise.data());
    const SmallMatrix cross = times(transition, covariance_at(k));
    const SmallMatrix predicted = inflated(times_transposed(cross, transition) + noise);
    const SmallMatrix gain = transposed(solve_positive(predicted, cross));
    // A sum of semidefinite terms, like Joseph's form of the update.
    const SmallMatrix keep = identity - times(gain, transition);
    const SmallMatrix spread = noise + covariance_at(k + 1);
    const SmallMatrix smoothed = times_transposed(times(keep, covariance_at(k)), keep) +
                                 times_transposed(times(gain, spread), gain);
    const SmallMatrix surprise = mean_at(k + 1) - times(transition, mean_at(k));
    save<SmallMatrix>(mean_at(k) + times(gain, surprise), means + (k * size));
    save(symmetric(smoothed), covariances + (k * size * size));
  }
}

}  // namespace fatrack::tracking
