#pragma once

#include <span>

#include "tracking/small_matrix.hpp"

namespace fatrack::tracking {

// F and Q for a step of this length, column-major.
void motion_matrices(const Model& model, double seconds, double* transition, double* noise);

// Makes a state from one detection, for a target that moves about `reach` a step in each measured
// direction. The state's first update is then two-point differencing.
class Seeder {
 public:
  Seeder() = default;
  Seeder(const Model& model, double seconds, std::span<const double> reach);
  void seed(const double* position, double* state) const;

 private:
  [[nodiscard]] SmallMatrix posterior(const SmallMatrix& slope, const SmallMatrix& prior,
                                      SmallMatrix& gain) const;
  void seed_polar(const double* position, double* state) const;

  const Model* model_ = nullptr;
  double seconds_ = 0;
  double range_reach_ = 0;
  // A linear sensor's seeds share these.
  SmallMatrix gain_;
  SmallMatrix covariance_;
};

// Rauch, Tung and Striebel's smoother, in place on one track's filtered states.
void smooth_states(const Model& model, std::span<const double> stamps, double* means,
                   double* covariances);

}  // namespace fatrack::tracking
