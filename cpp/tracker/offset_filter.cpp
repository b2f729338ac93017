#include "tracker/offset_filter.hpp"

#include <algorithm>

#include "estimation/matrix.hpp"

namespace fatrack::tracking {

namespace {

constexpr int kTurn = -1;

std::vector<int> unknowns_among(const Context& context, std::span<const Unknown> unknowns,
                                std::span<const Fix> fixes) {
  std::vector<char> is_there(context.channels.size());
  for (const Fix& fix : fixes) {
    is_there[context.store.scan(fix.scan).sensor] = 1;
  }
  std::vector<int> which;
  for (int k = 0; k < std::ssize(unknowns); ++k) {
    if (is_there[unknowns[k].sensor] != 0) {
      which.push_back(k);
    }
  }
  which.push_back(kTurn);
  return which;
}

// Without its last offset: that is taken for 0, or if `is_free` for whatever fits best.
OffsetLikelihood without_last(const OffsetLikelihood& whole, bool is_free) {
  const size_t last = whole.which.size() - 1;
  const auto at = [&](size_t i, size_t j) { return whole.matrix[i + (j * (last + 1))]; };
  const double variance = is_free && at(last, last) > 0 ? 1 / at(last, last) : 0;
  OffsetLikelihood rest({whole.which.begin(), whole.which.end() - 1});
  rest.constant = whole.constant;
  for (size_t i = 0; i < last; ++i) {
    rest.vector[i] = whole.vector[i] - (at(i, last) * variance * whole.vector[last]);
    for (size_t j = 0; j < last; ++j) {
      rest.matrix[i + (j * last)] = at(i, j) - (at(i, last) * variance * at(last, j));
    }
  }
  return rest;
}

// Its last offset is a turn of the whole path. No data can show that, but after linearising they
// seem to, and so would seem to show a heading that is common to sensors on one mast.
class TwoStageFilter {
 public:
  // It starts all but ignorant of the position, and knows of the velocity only what is usual.
  TwoStageFilter(const Context& context, std::span<const Unknown> unknowns,
                 std::span<const Fix> fixes)
      : context_(&context),
        unknowns_(unknowns),
        n_(context.shape.size),
        pivot_(context.store.scan(fixes[0].scan).pose.position),
        which_(unknowns_among(context, unknowns, fixes)),
        covariance_(AnyMatrix::zero(n_, n_)),
        sensitivity_(which_.size(), AnyMatrix::zero(n_, 1)),
        slopes_(which_.size()) {
    constexpr double kVague = 1e4;
    LocalGaussian start(n_);
    collapse(fixes[0].track->state(fixes[0].scan), start.view());
    mean_ = AnyMatrix::load(start.view().mean(), n_, 1);
    const double speed = context.speeds.typical_variance(context.speeds.weight());
    const StateVector variance =
        context.motion.variance_per_speed(context.store.scan(fixes[0].scan).pace);
    for (int k = 0; k < n_; ++k) {
      covariance_(k, k) =
          k < context.motion.axes()          ? kVague * start.view().covariance()[k + (k * n_)]
          : k < context.motion.target_size() ? (speed * variance[k]) + square(mean_(k))
                                             : context.motion.wander_variance();
    }
  }

  [[nodiscard]] const std::vector<int>& which() const { return which_; }
  [[nodiscard]] const std::vector<AnyMatrix>& sensitivity() const { return sensitivity_; }

  void predict(const Scan& from, const Scan& to) {
    Transition step;
    context_->motion.transition(to.time - from.time, to.pace, step);
    const AnyMatrix F = AnyMatrix::load(step.matrix, n_, n_);
    mean_ = F * mean_;
    covariance_ = F * covariance_ * F.transpose() +
                  context_->motion.mean_drive() * AnyMatrix::load(step.noise, n_, n_);
    context_->motion.add_wander(step, {covariance_.values.data(), static_cast<size_t>(n_) * n_});
    for (AnyMatrix& column : sensitivity_) {
      column = F * column;
    }
  }

  void update(const Fix& fix) {
    const Imm& filter = context_->filter(fix.scan);
    const int m = filter.sensor().size();
    const Sighting sighting = context_->store.sighting(*fix.track, fix.scan);
    LocalGaussian near(n_);
    collapse(fix.track->state(fix.scan), near.view());
    Expectation common;
    Expectation expected;
    filter.kalman().expect(near.view(), common);
    filter.kalman().expect(common, sighting.detail != nullptr ? *sighting.detail : Detail{},
                           expected);
    const AnyMatrix H = AnyMatrix::load(expected.jacobian, m, n_);
    const AnyMatrix R = AnyMatrix::load(expected.noise, m, m);
    innovation_ = H * (AnyMatrix::load(near.view().mean(), n_, 1) - mean_);
    for (int axis = 0; axis < m; ++axis) {
      innovation_(axis) +=
          filter.sensor().difference(axis, sighting.position[axis], expected.mean[axis]);
    }
    spread_ = H * covariance_ * H.transpose() + R;
    precision_ = invert(spread_);
    const AnyMatrix K = covariance_ * H.transpose() * precision_;
    const AnyMatrix A = AnyMatrix::identity(n_) - K * H;
    mean_ += K * innovation_;
    covariance_ = A * covariance_ * A.transpose() + K * R * K.transpose();
    for (size_t k = 0; k < which_.size(); ++k) {
      slopes_[k] = -1.0 * (H * sensitivity_[k]);
      if (which_[k] == kTurn) {
        slopes_[k] += H * turned(near.view().mean());
      } else {
        const Unknown& own = unknowns_[which_[k]];
        if (own.sensor == context_->store.scan(fix.scan).sensor) {
          slopes_[k](own.offset.axis) += own.offset.deviation;
        }
        innovation_ += own.applied * slopes_[k];  // as it would be with no offset applied
      }
      sensitivity_[k] += K * slopes_[k];
    }
  }

  // Adds the last innovation's.
  void add_to(OffsetLikelihood& sum) const {
    const auto product = [&](const AnyMatrix& one, const AnyMatrix& other) {
      return (one.transpose() * (precision_ * other))(0);
    };
    sum.constant -= (product(innovation_, innovation_) + log_determinant(2 * kPi * spread_)) / 2;
    for (size_t i = 0; i < which_.size(); ++i) {
      sum.vector[i] += product(slopes_[i], innovation_);
      for (size_t j = 0; j < which_.size(); ++j) {
        sum.matrix[i + (j * which_.size())] += product(slopes_[i], slopes_[j]);
      }
    }
  }

 private:
  // The state's change for each radian that the path turns about the first sensor.
  [[nodiscard]] AnyMatrix turned(std::span<const double> state) const {
    const int axes = context_->motion.axes();
    AnyMatrix change = AnyMatrix::zero(n_, 1);
    for (int k = 0; axes > 1 && k < n_; k += axes) {
      change(k) = (k == 0 ? pivot_[1] : 0) - state[k + 1];
      change(k + 1) = state[k] - (k == 0 ? pivot_[0] : 0);
    }
    return change;
  }

  const Context* context_;
  std::span<const Unknown> unknowns_;
  int n_;
  std::array<double, 3> pivot_;
  std::vector<int> which_;
  AnyMatrix mean_;
  AnyMatrix covariance_;
  std::vector<AnyMatrix> sensitivity_;
  // Of the last update.
  AnyMatrix innovation_;
  AnyMatrix spread_;
  AnyMatrix precision_;
  std::vector<AnyMatrix> slopes_;  // of the innovation, with each offset
};

}  // namespace

OffsetEvidence filter_offsets(const Context& context, std::span<const Unknown> unknowns,
                              std::span<const Fix> fixes) {
  TwoStageFilter filter(context, unknowns, fixes);
  OffsetLikelihood all(filter.which());
  OffsetLikelihood shared(filter.which());
  filter.update(fixes[0]);
  for (size_t k = 1; k < fixes.size(); ++k) {
    const Scan& before = context.store.scan(fixes[k - 1].scan);
    const Scan& scan = context.store.scan(fixes[k].scan);
    filter.predict(before, scan);
    filter.update(fixes[k]);
    filter.add_to(all);
    // One sensor alone would show an offset only as a bend in a path, which a turn gives too.
    if (scan.sensor != before.sensor) {
      filter.add_to(shared);
    }
  }
  OffsetEvidence found{without_last(all, false), without_last(shared, true), {}};
  for (size_t k = 0; k < found.all.which.size(); ++k) {
    filter.sensitivity()[k].store(found.sensitivity.emplace_back());
  }
  return found;
}

}  // namespace fatrack::tracking
