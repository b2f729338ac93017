#include "spectral/batch.hpp"

#include <algorithm>
#include <memory>

#include "common/parallel.hpp"
#include "common/require.hpp"
#include "spectral/admm.hpp"
#include "spectral/newton.hpp"

namespace fatrack::spectral {
namespace {

// Lends each thread its own scratch space, kept between calls. A call made from a signal handler in
// the middle of another finds none and makes its own.
template <class Workspace>
class Borrowed {
 public:
  Borrowed() : held_(shelf() ? std::move(shelf()) : std::make_unique<Workspace>()) {}
  Borrowed(const Borrowed&) = delete;
  Borrowed& operator=(const Borrowed&) = delete;
  Borrowed(Borrowed&&) = delete;
  Borrowed& operator=(Borrowed&&) = delete;
  ~Borrowed() { shelf() = std::move(held_); }
  Workspace* operator->() const { return held_.get(); }

 private:
  static std::unique_ptr<Workspace>& shelf() {
    thread_local std::unique_ptr<Workspace> kept;
    return kept;
  }
  std::unique_ptr<Workspace> held_;
};

struct Solvers {
  Program program;
  NewtonSolver newton;
  AdmmSolver admm;
};

struct Fitter {
  LineFitter fitter;
  std::vector<Line> lines;
};

template <class Value>
std::span<Value> row_of(std::span<Value> table, Index row, Index rows) {
  const Index width = std::ssize(table) / rows;
  return table.subspan(row * width, width);
}

// A thread is worth starting for about this many samples.
Index rows_worth_a_thread(Index samples, Index width) {
  return std::max<Index>(1, samples / width);
}

}  // namespace

void solve_rows(std::span<const Complex> samples, std::span<const Complex> priors,
                std::span<const Weights> weights, bool use_admm, const SolverOptions& options,
                int threads, std::span<Solution> solutions) {
  const Index rows = std::ssize(solutions);
  if (rows == 0) {
    return;
  }
  const Index width = std::ssize(samples) / rows;
  require(width >= 1, "samples must not be empty");
  require(use_admm || width <= kMaxNewtonSize, "the newton solver takes at most 65536 samples");
  require(!use_admm || width <= kMaxAdmmSize, "the admm solver takes at most 512 samples");
  require(options.tolerance >= 0, "tol must not be negative");
  require(options.rho == 0 || (options.rho >= 1e-12 && options.rho <= 1e12),
          "rho must be between 1e-12 and 1e12");
  parallel_for(rows, use_admm ? 1 : rows_worth_a_thread(256, width), threads,
               [&](Index begin, Index end, int) {
                 const Borrowed<Solvers> solvers;
                 for (Index row = begin; row < end; ++row) {
                   solvers->program.reset(row_of(samples, row, rows), row_of(priors, row, rows),
                                          weights[row]);
                   if (use_admm) {
                     solvers->admm.solve(solvers->program, options, solutions[row]);
                   } else {
                     solvers->newton.solve(solvers->program, options, solutions[row]);
                   }
                 }
               });
}

void fit_rows(std::span<const Complex> samples, std::span<const double> trust,
              const FitOptions& options, int threads, const FitTables& tables) {
  const Index rows = std::ssize(tables.noise);
  if (rows == 0) {
    return;
  }
  const Index width = std::ssize(samples) / rows;
  require(width >= 1 && width <= kMaxNewtonSize, "a line fit takes 1 to 65536 samples");
  require(options.false_alarm > 0 && options.extra_false_alarm > 0,
          "false-alarm rates must be positive");
  require(std::ranges::all_of(trust, [](double value) { return value >= 0 && value <= 1; }),
          "trust must be between 0 and 1");
  std::ranges::fill(tables.frequencies, kNaN);
  std::ranges::fill(tables.amplitudes, kMissing);
  parallel_for(rows, rows_worth_a_thread(512, width), threads, [&](Index begin, Index end, int) {
    const Borrowed<Fitter> scratch;
    LineFitter& fitter = scratch->fitter;
    for (Index row = begin; row < end; ++row) {
      fitter.fit(row_of(samples, row, rows), row_of(trust, row, rows), options);
      fitter.predict(row_of(tables.fitted, row, rows), row_of(tables.mean, row, rows),
                     row_of(tables.variance, row, rows));
      fitter.lines(scratch->lines);
      for (Index k = 0; k < fitter.line_count(); ++k) {
        row_of(tables.frequencies, row, rows)[k] = scratch->lines[k].frequency;
        row_of(tables.amplitudes, row, rows)[k] = scratch->lines[k].amplitude;
      }
      for (Index t = 0; t < width; ++t) {
        tables.inlier[(row * width) + t] = fitter.inlier(t);
      }
      tables.noise[row] = fitter.noise();
    }
  });
}

}  // namespace fatrack::spectral
