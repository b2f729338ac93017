#pragma once

#include <span>
#include <vector>

#include "spectral/line_fit.hpp"
#include "spectral/program.hpp"

// Many series at once, on threads. Tables are row-major, with one series a row.
namespace fatrack::spectral {

// Writes to `solutions`, one for each row. `priors` may be empty.
void solve_rows(std::span<const Complex> samples, std::span<const Complex> priors,
                std::span<const Weights> weights, bool use_admm, const SolverOptions& options,
                int threads, std::span<Solution> solutions);

struct FitTables {
  // As wide as the samples plus the horizon: see LineFitter::predict.
  std::span<Complex> fitted;
  std::span<Complex> mean;
  std::span<double> variance;
  // As wide as the samples.
  std::span<double> inlier;
  // As wide as max_lines, padded with NaN.
  std::span<double> frequencies;
  std::span<Complex> amplitudes;
  // One for each row.
  std::span<double> noise;
};

// `trust` may be empty.
void fit_rows(std::span<const Complex> samples, std::span<const double> trust,
              const FitOptions& options, int threads, const FitTables& tables);

}  // namespace fatrack::spectral
