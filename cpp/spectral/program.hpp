#pragma once

#include <span>
#include <vector>

#include "spectral/signal.hpp"

namespace fatrack::spectral {

inline constexpr Index kMaxNewtonSize = 65536;
inline constexpr Index kMaxAdmmSize = 512;

struct Weights {
  double gamma = 1;   // on the atomic norm
  double lambda = 1;  // on the outliers
  double zeta = 1;    // on the distance to the prior
};

struct SolverOptions {
  double tolerance = 1e-6;  // stop once (primal - dual) <= tolerance * primal
  int max_iterations = 1000;
  double rho = 0;  // ADMM's penalty; 0 adapts it
};

// The caller owns the three series.
struct Solution {
  std::span<Complex> signal;
  std::span<Complex> outliers;
  std::span<Complex> dual;
  std::vector<Line> lines;
  double objective = 0;
  double gap = 0;
  int iterations = 0;
};

// A candidate signal's misfit, with the outliers minimised out.
struct Misfit {
  Signal clipped;       // q: the residual, clipped to modulus lambda
  Signal dual;          // q + g, where g = zeta (prior - x): minus the gradient of the loss
  Eigen::ArrayXd keep;  // |q| / |residual|; below 1 at an outlier, 0 at a missing sample
  double loss = 0;
};

// gamma ||x||_A + sum Huber_lambda(z - x) + zeta/2 |x - prior|^2, scaled to data of unit size.
class Program {
 public:
  // NaN marks a missing sample, and a place outside the overlap. `prior` may be empty.
  void reset(std::span<const Complex> samples, std::span<const Complex> prior, Weights weights);

  void measure(const Signal& signal, Misfit& misfit) const;
  // The factor that takes misfit.dual, whose polynomial is bounded by `peak`, into the feasible
  // set.
  [[nodiscard]] double feasible_share(double peak) const;
  // (primal - dual) / primal, for the dual point that the misfit gives.
  [[nodiscard]] double gap(double primal, const Misfit& misfit, double peak) const;
  // Fills everything but the gap and the iteration count, in the caller's units.
  void report(const Signal& signal, const Misfit& misfit, const std::vector<Atom>& atoms,
              double primal, double peak, Solution& solution) const;

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] double gamma() const { return weights_.gamma; }
  [[nodiscard]] double lambda() const { return weights_.lambda; }
  [[nodiscard]] const Signal& samples() const { return samples_; }
  [[nodiscard]] const Signal& prior() const { return prior_; }
  [[nodiscard]] const Eigen::ArrayXd& present() const { return present_; }
  [[nodiscard]] const Eigen::ArrayXd& prior_weight() const { return prior_weight_; }

 private:
  Index size_ = 0;
  double scale_ = 1;
  Weights weights_;
  Signal samples_;
  Signal prior_;
  Eigen::ArrayXd present_;       // 1 or 0
  Eigen::ArrayXd prior_weight_;  // zeta or 0
};

// The largest real or imaginary part among the present values.
double largest_part(std::span<const Complex> values);

}  // namespace fatrack::spectral
