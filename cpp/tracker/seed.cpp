#include "tracker/seed.hpp"

#include <numeric>

namespace fatrack::tracking {

SeedModel::SeedModel(const Imm& filter, double period)
    : filter_(&filter), next_(&filter), variance_(filter.motion().variance_per_speed(period)) {
  const int size = filter.shape().size;
  for (int k = 0; k < size * size; ++k) {
    elapsed_.matrix[k] = k % (size + 1) == 0 ? 1 : 0;
    elapsed_.noise[k] = 0;
  }
}

void SeedModel::initiate(Sighting first, double speed, Gaussian state) const {
  filter_->kalman().initiate(first, variance_, speed, state);
}

void SeedModel::predict(Sighting first, double speed, Gaussian state) const {
  initiate(first, speed, state);
  filter_->kalman().predict(elapsed_, filter_->motion().mean_drive(), state, state);
}

MeasurementVector SeedModel::centre(Sighting first) const {
  return next_->kalman().carry_forward(filter_->sensor(), first.position, elapsed_);
}

Sighting SeedModel::unfolded(Sighting first, Measurement next) const {
  const Sensor& sensor = filter_->sensor();
  if (sensor.folded_axis() < 0 || !next_->sensor().locates() || !(seconds() > 0)) {
    return first;
  }
  Inversion from;
  Inversion to;
  sensor.invert(first.position, from);
  next_->sensor().invert(next, to);
  // The velocity between the two places, shrunk as if targets spread over one fold.
  const double doubt = 2 * square(sensor.deviation(0) / seconds() / sensor.fold());
  const int axes = filter_->motion().axes();
  for (int axis = 0; axis < axes; ++axis) {
    from.mean[axes + axis] = (to.mean[axis] - from.mean[axis]) / seconds() / (1 + doubt);
    from.mean[axis] = (from.mean[axis] + to.mean[axis]) / 2;
  }
  MeasurementVector expected;
  sensor.observe(std::span(from.mean).first(filter_->shape().size), expected, to.gain);
  first.alias =
      std::round((expected[sensor.folded_axis()] - first.position.back()) / sensor.fold());
  return first;
}

double SeedModel::view(Sighting first) const {
  if (next_->sensor().sees_everywhere()) {
    return 1;
  }
  LocalGaussian state(filter_->shape().size);
  predict(first, 0, state.view());
  return next_->view(state.view());
}

Displacement SeedModel::displacement(Sighting first, const SpeedPrior& prior) const {
  // The variances are linear in the speed's, so two points give them all.
  const double speed = prior.variance().back();
  LocalGaussian state(filter_->shape().size);
  Expectation still;
  Expectation fast;
  predict(first, 0, state.view());
  next_->kalman().expect(state.view(), still);
  predict(first, speed, state.view());
  next_->kalman().expect(state.view(), fast);
  const int axes = next_->sensor().size();
  for (int axis = 0; axis < axes; ++axis) {
    fast.variance[axis] = std::max(fast.variance[axis] - still.variance[axis], 0.0) / speed;
  }
  // Another alias of the first range rate would have taken the target elsewhere.
  const int lengths = next_->sensor().lengths();
  for (int axis = 0; filter_->sensor().folded_axis() >= 0 && axis < lengths; ++axis) {
    still.variance[axis] += square(filter_->sensor().fold() * seconds());
  }
  return {prior, axes, still.variance, fast.variance};
}

MeasurementVector SeedModel::offset(const MeasurementVector& centre, Measurement next) const {
  MeasurementVector apart{};
  for (int axis = 0; axis < std::ssize(next); ++axis) {
    apart[axis] = next_->sensor().difference(axis, next[axis], centre[axis]);
  }
  return apart;
}

PerSpeed SeedModel::speed_classes(const Displacement& displacement, Sighting first,
                                  Measurement next) const {
  PerSpeed classes = displacement.parts(offset(centre(first), next));
  const double total = std::reduce(classes.begin(), classes.end());
  for (double& share : classes) {
    share = std::isnormal(total) ? share / total : 1.0 / kSpeedClasses;
  }
  return classes;
}

void SeedModel::archive(Archive& archive) {
  const int size = filter_->shape().size;
  for (int k = 0; k < size; ++k) {
    archive.any("variance", variance_[k]);
  }
  for (int k = 0; k < size * size; ++k) {
    archive.any("transition", elapsed_.matrix[k]);
    archive.any("noise", elapsed_.noise[k]);
  }
}

}  // namespace fatrack::tracking
