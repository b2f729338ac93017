#pragma once

#include <algorithm>

#include "bindings/convert.hpp"
#include "tracker/report.hpp"

// The tracker's estimates as arrays.
namespace fatrack::bindings {

// Mixtures as their targets' means and covariances.
class Moments {
 public:
  Moments(Index count, const tracking::Motion& motion)
      : means({count, Index{motion.target_size()}}),
        covariances({count, Index{motion.target_size()}, Index{motion.target_size()}}),
        motion_(&motion),
        mean_values_(means.mutable_data()),
        covariance_values_(covariances.mutable_data()) {}

  void set(Index first_row, std::span<const double> states) const {
    const tracking::MixtureShape shape{motion_->state_size(), motion_->modes()};
    const Index size = motion_->target_size();
    tracking::LocalGaussian collapsed(shape.size);
    tracking::LocalGaussian own(motion_->target_size());
    for (Index k = 0; k < std::ssize(states) / shape.length(); ++k) {
      const tracking::ConstMixture mixture(&states[k * shape.length()], shape);
      tracking::ConstGaussian target = mixture.mode(0);
      if (shape.modes > 1) {
        tracking::collapse(mixture, collapsed.view());
        target = collapsed.view();
      }
      if (motion_->wanders()) {
        motion_->to_target(target, own.view());
        target = own.view();
      }
      std::ranges::copy(target.mean(), mean_values_ + ((first_row + k) * size));
      std::ranges::copy(target.covariance(), covariance_values_ + ((first_row + k) * size * size));
    }
  }

  Array<double> means;
  Array<double> covariances;

 private:
  const tracking::Motion* motion_;
  double* mean_values_;
  double* covariance_values_;
};

// Grouped by track, in order of id. Each track's rows begin at its entry of "starts".
py::dict to_table(tracking::Report report, const tracking::Context& context);
py::dict to_table(const tracking::Snapshot& newest, const tracking::Context& context);

}  // namespace fatrack::bindings
