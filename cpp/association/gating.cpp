#include "association/gating.hpp"

#include <algorithm>

namespace fatrack::tracking {

void gate_all(const Scan& scan, const Kalman& kalman, const Expectation& expected, double limit,
              std::vector<Edge>& edges) {
  const auto visit = [&](std::span<const int> candidates) {
    kalman.gate(expected, scan.sightings(), candidates, limit, edges);
  };
  if (const Detail* extreme = scan.extreme()) {
    // The box must hold the gates at both ends of the scan.
    Expectation early;
    kalman.expect(expected, *extreme, early);
    MeasurementVector reach{};
    for (int axis = 0; axis < std::min<Index>(std::ssize(scan.position(0)), 2); ++axis) {
      reach[axis] =
          square(std::abs(early.mean[axis] - expected.mean[axis]) +
                 std::sqrt(limit * std::max(early.variance[axis], expected.variance[axis])));
    }
    scan.search(expected.mean, reach, 1, visit);
  } else {
    scan.search(expected.mean, expected.variance, limit, visit);
  }
}

void gate(const Scan& scan, const Kalman& kalman, const Expectation& expected, double limit,
          std::vector<Edge>& edges) {
  const Index before = std::ssize(edges);
  gate_all(scan, kalman, expected, limit, edges);
  keep_nearest(edges, before, kMaxGated);
}

void gate(const Scan& scan, const Kalman& kalman, ConstMixture state,
          std::span<const Expectation> expected, const Tails& tails, double limit,
          std::vector<Edge>& edges) {
  const Index before = std::ssize(edges);
  for (int mode = 0; mode < state.modes(); ++mode) {
    const Index first = std::ssize(edges);
    gate(scan, kalman, expected[mode], limit, edges);
    for (Edge& edge : std::span(edges).subspan(first)) {
      edge.peak *= state.weight(mode) * tails.factor(edge.distance);
    }
  }
  if (state.modes() == 1) {
    return;
  }
  // A detection keeps the edge of its nearest mode, which takes up the others' likelihoods.
  std::ranges::sort(edges.begin() + before, edges.end(), {},
                    [](const Edge& edge) { return std::pair(edge.detection, edge.distance); });
  Index kept = before;
  for (const Edge& edge : std::span(edges).subspan(before)) {
    if (kept > before && edges[kept - 1].detection == edge.detection) {
      edges[kept - 1].peak += edge.peak * std::exp((edges[kept - 1].distance - edge.distance) / 2);
    } else {
      edges[kept++] = edge;
    }
  }
  edges.resize(kept);
  keep_nearest(edges, before, kMaxGated);
}

void keep_nearest(std::vector<Edge>& edges, Index from, Index count) {
  if (std::ssize(edges) - from > count) {
    const auto nearer = [](const Edge& a, const Edge& b) {
      return std::pair(a.distance, a.detection) < std::pair(b.distance, b.detection);
    };
    std::nth_element(edges.begin() + from, edges.begin() + from + count, edges.end(), nearer);
    edges.resize(from + count);
  }
}

}  // namespace fatrack::tracking
