#include <algorithm>
#include <vector>

#include "bindings/convert.hpp"
#include "spectral/batch.hpp"
#include "spectral/unwrap.hpp"

namespace fatrack::bindings {
namespace {

// One number for all rows, or one for each.
std::vector<double> for_each_row(py::handle object, const char* name, Index rows) {
  if (!py::isinstance<py::array>(object)) {
    std::vector<double> same(rows, to_number<double>(object, name));
    return same;
  }
  const auto values = to_array<double>(object, name, {rows});
  return {values.data(), values.data() + rows};
}

py::list solve(py::handle samples_in, py::handle gamma_in, py::handle lambda_in,
               py::handle prior_in, py::handle zeta_in, py::handle use_admm_in,
               py::handle tolerance, py::handle max_iterations, py::handle rho,
               py::handle threads_in) {
  const auto samples = to_array<Complex>(samples_in, "samples", {kAny, kAny});
  const Index rows = samples.shape(0);
  const Index width = samples.shape(1);
  require(width > 0, "samples must not be empty");
  const auto prior =
      prior_in.is_none() ? samples : to_array<Complex>(prior_in, "prior", {rows, width});
  const auto gamma = for_each_row(gamma_in, "gamma", rows);
  const auto lambda = for_each_row(lambda_in, "lam", rows);
  const auto zeta = to_number<double>(zeta_in, "zeta");
  const auto use_admm = to_count(use_admm_in, "use_admm", 0, 1) == 1;
  const int threads = to_count(threads_in, "threads", 1, kMaxThreads);
  const spectral::SolverOptions options{to_number<double>(tolerance, "tol"),
                                        to_count(max_iterations, "max_iterations", 0, 1000000000),
                                        to_number<double>(rho, "rho")};
  std::vector<spectral::Weights> weights(rows);
  std::vector<spectral::Solution> solutions(rows);
  std::vector<std::array<Array<Complex>, 3>> series;
  series.reserve(rows);
  for (Index row = 0; row < rows; ++row) {
    weights[row] = {gamma[row], lambda[row], zeta};
    series.push_back({Array<Complex>(width), Array<Complex>(width), Array<Complex>(width)});
    solutions[row].signal = mutable_view(series[row][0]);
    solutions[row].outliers = mutable_view(series[row][1]);
    solutions[row].dual = mutable_view(series[row][2]);
  }
  const auto priors = prior_in.is_none() ? std::span<const Complex>() : view(prior);
  {
    const WithoutGil released;
    spectral::solve_rows(view(samples), priors, weights, use_admm, options, threads, solutions);
  }
  py::list results;
  for (Index row = 0; row < rows; ++row) {
    const spectral::Solution& solution = solutions[row];
    Array<double> frequencies(std::ssize(solution.lines));
    Array<Complex> amplitudes(std::ssize(solution.lines));
    std::ranges::transform(solution.lines, frequencies.mutable_data(), &spectral::Line::frequency);
    std::ranges::transform(solution.lines, amplitudes.mutable_data(), &spectral::Line::amplitude);
    results.append(py::make_tuple(series[row][0], series[row][1], series[row][2], frequencies,
                                  amplitudes, solution.objective, solution.gap, solution.iterations,
                                  solution.gap <= options.tolerance));
  }
  return results;
}

py::tuple fit_lines(py::handle samples_in, py::handle trust_in, py::handle horizon,
                    py::handle false_alarm, py::handle extra_false_alarm, py::handle max_lines,
                    py::handle patience, py::handle steps, py::handle drift,
                    py::handle threads_in) {
  const auto samples = to_array<Complex>(samples_in, "samples", {kAny, kAny});
  const Index rows = samples.shape(0);
  const Index width = samples.shape(1);
  require(width > 0, "samples must not be empty");
  const auto trust =
      trust_in.is_none() ? Array<double>(0) : to_array<double>(trust_in, "trust", {rows, width});
  const Index length = width + to_count(horizon, "horizon", 0, 65536);
  const int threads = to_count(threads_in, "threads", 1, kMaxThreads);
  const spectral::FitOptions options{to_number<double>(false_alarm, "false_alarm"),
                                     to_number<double>(extra_false_alarm, "extra_false_alarm"),
                                     to_count(max_lines, "max_lines", 1, 64),
                                     to_count(patience, "patience", 0, 64),
                                     to_count(steps, "steps", 1, 100),
                                     to_count(drift, "drift", 0, 1) == 1};
  Array<Complex> fitted({rows, length});
  Array<Complex> mean({rows, length});
  Array<double> variance({rows, length});
  Array<double> inlier({rows, width});
  Array<double> frequencies({rows, Index{options.max_lines}});
  Array<Complex> amplitudes({rows, Index{options.max_lines}});
  Array<double> noise(rows);
  const spectral::FitTables tables{mutable_view(fitted),      mutable_view(mean),
                                   mutable_view(variance),    mutable_view(inlier),
                                   mutable_view(frequencies), mutable_view(amplitudes),
                                   mutable_view(noise)};
  {
    const WithoutGil released;
    spectral::fit_rows(view(samples), view(trust), options, threads, tables);
  }
  return py::make_tuple(fitted, mean, variance, inlier, frequencies, amplitudes, noise);
}

py::tuple unwrap_phase(py::handle time_in, py::handle samples_in, py::handle scatter,
                       py::handle wander) {
  const auto time = to_array<double>(time_in, "time", {kAny});
  const auto samples = to_array<Complex>(samples_in, "samples", {time.size()});
  const spectral::PhaseModel model{to_number<double>(scatter, "scatter"),
                                   to_number<double>(wander, "wander")};
  require(model.scatter > 1e-6 && model.scatter < 10 && model.wander >= 0 && model.wander < 10,
          "scatter and wander must be a few radians at most");
  require(std::ranges::all_of(view(time), [](double value) { return std::abs(value) < 1e30; }) &&
              std::ranges::is_sorted(view(time)),
          "time must be finite and in order");
  Array<double> phase(time.size());
  Array<std::int64_t> stretch(time.size());
  const auto phases = mutable_view(phase);
  const auto stretches = mutable_view(stretch);
  double evidence = 0;
  {
    const WithoutGil released;
    evidence = spectral::unwrap_phase(model, view(time), view(samples), phases, stretches);
  }
  return py::make_tuple(evidence, phase, stretch);
}

}  // namespace

void bind_spectral(py::module_& module) {
  module.def("unwrap_phase", unwrap_phase);
  module.def("solve", solve);
  module.def("fit_lines", fit_lines);
}

}  // namespace fatrack::bindings
