#pragma once

#include <vector>

#include "spectral/transform.hpp"

namespace fatrack::spectral {

struct Peak {
  double omega = 0;
  double height = 0;
  Complex value;
};

// Y(omega) = sum_t q_t exp(-i omega (t - centre)): the dual polynomial, or a periodogram.
class Polynomial {
 public:
  void set(const Signal& coefficients, Index size);

  // The highest grid point, moved by a parabola through its neighbours. Cheap, and good to 1%.
  [[nodiscard]] Peak rough_peak() const;
  // The local maxima that reach `threshold`, highest first.
  void find_peaks(double threshold, std::vector<Peak>& peaks) const;
  // A proven upper bound on max |Y|, at most about `slack` above it, relatively. `highest` receives
  // the best point seen.
  double bound(double slack, Peak& highest) const;
  // The mean of |Y|^4, which grows as the power gathers into fewer lines.
  [[nodiscard]] double concentration() const { return power_.square().mean(); }

 private:
  [[nodiscard]] double spacing() const { return 2 * kPi / static_cast<double>(power_.size()); }
  [[nodiscard]] Index wrap(Index j) const { return j & (power_.size() - 1); }

  OversampledTransform transform_;
  Signal grid_;
  Eigen::ArrayXd power_;
  double grid_loss_ = 1;  // the grid point nearest the maximum has at least this share of its power
  Index size_ = 0;
};

}  // namespace fatrack::spectral
