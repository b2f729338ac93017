// Single kernels, most of them exposed so that tests and benchmarks can set them beside their NumPy
// twins.
#include <algorithm>

#include "association/associator.hpp"
#include "bindings/convert.hpp"
#include "common/lanes.hpp"
#include "spectral/cone.hpp"
#include "spectral/polynomial.hpp"
#include "spectral/program.hpp"

namespace fatrack::bindings {
namespace {

using RowMajor = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Eigen::MatrixXcd to_square(py::handle object) {
  const auto array = to_array<Complex>(object, "matrix", {kAny, kAny});
  const Index size = array.shape(0);
  require(size == array.shape(1) && size >= 1 && size <= spectral::kMaxAdmmSize + 1,
          "matrix must be square, with 1 to 513 rows");
  Eigen::MatrixXcd matrix = Eigen::Map<const RowMajor>(array.data(), size, size);
  require(std::isfinite(matrix.squaredNorm()), "matrix must be finite");
  return matrix;
}

Array<Complex> toeplitz_adjoint(py::handle matrix) {
  Eigen::VectorXcd sums;
  spectral::toeplitz_adjoint(to_square(matrix), sums);
  return Array<Complex>(sums.size(), sums.data());
}

Array<Complex> soft_threshold(py::handle values_in, py::handle threshold_in) {
  const auto values = to_array<Complex>(values_in, "values", {kAny});
  const auto threshold = to_number<double>(threshold_in, "threshold");
  Array<Complex> shrunk(values.size());
  std::ranges::transform(view(values), shrunk.mutable_data(),
                         [&](Complex value) { return spectral::soft_threshold(value, threshold); });
  return shrunk;
}

Array<float> from_two_lanes(py::handle words_in, py::handle is_q_first) {
  const auto words = to_array<std::int16_t>(words_in, "words", {kAny, 4});
  Array<float> parts(words.size());
  interleave_lanes(view(words), to_number<bool>(is_q_first, "is_q_first"), mutable_view(parts));
  return parts;
}

Array<Complex> project_psd(py::handle matrix_in) {
  const Eigen::MatrixXcd matrix = to_square(matrix_in);
  const Index size = matrix.rows();
  Array<Complex> result({size, size});
  Eigen::Map<RowMajor> full(result.mutable_data(), size, size);
  {
    const WithoutGil released;
    spectral::PsdProjector projector;
    Eigen::MatrixXcd lower;
    projector.project(matrix, lower);
    full = lower.selfadjointView<Eigen::Lower>();
  }
  return result;
}

double bound_polynomial(py::handle coefficients_in) {
  const auto coefficients = to_array<Complex>(coefficients_in, "coefficients", {kAny});
  const Index size = coefficients.size();
  require(size >= 1 && size <= spectral::kMaxNewtonSize, "there must be 1 to 65536 coefficients");
  spectral::Signal signal;
  signal.reset(size);
  for (Index t = 0; t < size; ++t) {
    require(std::norm(coefficients.at(t)) < 1e100, "coefficients must be finite");
    signal.set(t, coefficients.at(t));
  }
  const WithoutGil released;
  spectral::Polynomial polynomial;
  spectral::Peak highest;
  polynomial.set(signal, size);
  return polynomial.bound(1e-9, highest);
}

// A row for each track. Entries equal to `absent` lie outside the gate.
tracking::Graph to_graph(py::handle table_in, double absent) {
  const auto table = to_array<double>(table_in, "weights", {kAny, kAny});
  require(table.shape(0) < 1000000 && table.shape(1) < 1000000,
          "weights has too many rows or columns");
  tracking::Graph graph;
  graph.reset(table.shape(1));
  const double* value = table.data();
  for (Index m = 0; m < table.shape(0); ++m) {
    for (int r = 0; r < graph.detections; ++r, ++value) {
      if (*value != absent) {
        require(*value > absent && *value < kInfinity, "a weight is NaN or out of range");
        graph.edges.push_back({.detection = r, .weight = *value});
      }
    }
    graph.end_row();
  }
  return graph;
}

Array<std::int64_t> assign_nearest(py::handle log_likelihoods, py::handle bias_in,
                                   py::handle threshold_in) {
  tracking::Graph graph = to_graph(log_likelihoods, -kInfinity);
  const auto bias = to_number<double>(bias_in, "B");
  const auto threshold = to_number<double>(threshold_in, "eta");
  require(bias >= 0 && threshold >= 0, "B and eta must not be negative");
  Array<std::int64_t> chosen(graph.rows());
  const auto out = mutable_view(chosen);
  const WithoutGil released;
  tracking::Associator().assign_nearest(graph, bias, threshold);
  std::ranges::fill(out, -1);
  for (Index m = 0; m < graph.rows(); ++m) {
    for (const tracking::Edge& edge : graph.row(m)) {
      out[m] = edge.probability > 0 ? edge.detection : out[m];
    }
  }
  return chosen;
}

Array<double> marginalise(py::handle weights) {
  tracking::Graph graph = to_graph(weights, 0);
  Array<double> marginals({graph.rows(), graph.detections});
  const auto out = mutable_view(marginals);
  const WithoutGil released;
  tracking::Associator().marginalise(graph);
  std::ranges::fill(out, 0);
  for (Index m = 0; m < graph.rows(); ++m) {
    for (const tracking::Edge& edge : graph.row(m)) {
      out[(m * graph.detections) + edge.detection] = edge.probability;
    }
  }
  return marginals;
}

}  // namespace

void bind_kernels(py::module_& module) {
  module.def("toeplitz_adjoint", toeplitz_adjoint);
  module.def("soft_threshold", soft_threshold);
  module.def("from_two_lanes", from_two_lanes);
  module.def("project_psd", project_psd);
  module.def("bound_polynomial", bound_polynomial);
  module.def("assign_nearest", assign_nearest);
  module.def("marginalise", marginalise);
}

}  // namespace fatrack::bindings
