#pragma once

#include <span>
#include <vector>

#include "spectral/atoms.hpp"
#include "spectral/cholesky.hpp"
#include "spectral/polynomial.hpp"

namespace fatrack::spectral {

struct FitOptions {
  double false_alarm = 0.005;       // the chance that pure noise gives a line
  double extra_false_alarm = 0.01;  // the same for each line after the first
  int max_lines = 16;
  int patience = 2;    // insignificant lines to try, since several together may be significant
  int steps = 8;       // Gauss-Newton steps after each new line, at most
  bool chirp = false;  // let all lines drift at one common rate
};

// Fits unpenalised lines to samples of unknown noise level, some of them missing or wrong. Lines
// are added while they are significant against the residual's own scale.
class LineFitter {
 public:
  // `trust` is the prior probability that each sample is the signal's; empty means 1.
  void fit(std::span<const Complex> samples, std::span<const double> trust,
           const FitOptions& options);

  void lines(std::vector<Line>& lines) const;
  [[nodiscard]] Index line_count() const { return std::ssize(model_.atoms); }
  // The variance of the residual.
  [[nodiscard]] double noise() const { return model_.noise * square(scale_); }
  // The posterior probability that sample t is the signal's.
  [[nodiscard]] double inlier(Index t) const { return model_.weight[t]; }
  // Into outputs at least as long as the samples; the rest is extrapolated. `mean` and `variance`
  // predict each sample from the other samples alone.
  void predict(std::span<Complex> fitted, std::span<Complex> mean, std::span<double> variance);

 private:
  struct Model {
    std::vector<Atom> atoms;
    double chirp = 0;  // the phase gains chirp * tau^2
    double noise = 0;
    Eigen::ArrayXd weight;
  };

  bool load_samples(std::span<const Complex> samples, std::span<const double> trust);
  void add_lines(const FitOptions& options);
  double choose_chirp();
  void dechirp();
  double evaluate();
  double refine(int steps);
  bool factor_normal_matrix();
  void reweight();
  [[nodiscard]] Index unknowns() const;
  [[nodiscard]] double freedom() const;

  Index size_ = 0;
  double scale_ = 1;
  double power_ = 1;
  Model model_;
  Model best_;
  std::vector<Atom> previous_;
  AtomBasis basis_;
  Polynomial polynomial_;
  Signal samples_;
  Signal dechirped_;
  Signal signal_;
  Signal residual_;
  Signal weighted_;
  Signal chirp_column_;
  Eigen::ArrayXd trust_;
  Eigen::ArrayXd scratch_;
  CholeskySystem system_;
  Eigen::ArrayXXd columns_;
};

}  // namespace fatrack::spectral
