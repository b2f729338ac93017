#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "tracking/kalman.hpp"

namespace fatrack::tracking {

// The gated pairs of one scan: row m lists the detections in track m's gate.
struct alignas(64) Graph {  // threads fill neighbouring graphs
  std::vector<Edge> edges;
  std::vector<Index> starts{0};
  Index detections = 0;

  void reset(Index detection_count) {
    edges.clear();
    starts.assign(1, 0);
    detections = detection_count;
  }
  void end_row() { starts.push_back(std::ssize(edges)); }
  template <class Unwanted>
  void end_row(const Unwanted& unwanted) {
    edges.erase(std::remove_if(edges.begin() + starts.back(), edges.end(), unwanted), edges.end());
    end_row();
  }
  void append(const Graph& below) {
    for (Index m = 1; m <= below.rows(); ++m) {
      starts.push_back(std::ssize(edges) + below.starts[m]);
    }
    edges.insert(edges.end(), below.edges.begin(), below.edges.end());
  }
  [[nodiscard]] Index rows() const { return std::ssize(starts) - 1; }
  [[nodiscard]] std::span<Edge> row(Index m) {
    return {edges.data() + starts[m], edges.data() + starts[m + 1]};
  }
};

// Solves each cluster of tracks that share detections on its own, and keeps its scratch space.
class Associator {
 public:
  // The paper's NN-JPDAF. An edge's weight is log C; the chosen edges get probability 1.
  void assign_nearest(Graph& graph, double bias, double threshold);
  // JPDA's marginals by loopy belief propagation. An edge's weight is its likelihood over that of
  // the track being missed and the detection being clutter.
  void marginalise(Graph& graph);

 private:
  // A sum of likelihoods, as exp(log_scale) * sum, so that none underflows.
  struct ScaledSum {
    double log_scale = 0;
    double sum = 0;
    bool stale = true;
    bool taken = false;
  };
  struct Shares {  // of an edge in its row's and its column's sum
    double row = 0;
    double column = 0;
  };

  template <class Solve>
  void for_each_cluster(Graph& graph, const Solve& solve);
  int root(int row);
  void assign_cluster(Graph& graph, std::span<const int> rows, double log_bias, double threshold);
  void refresh_sums(Graph& graph, std::span<const int> rows);
  void propagate(Graph& graph, std::span<const int> rows);

  std::vector<int> parent_;
  std::vector<int> owner_;
  std::vector<char> shared_;  // whether a detection is in more than one gate
  std::vector<int> next_;
  std::vector<int> members_;
  std::vector<ScaledSum> row_sums_;
  std::vector<ScaledSum> column_sums_;
  std::vector<Shares> shares_;
  std::vector<double> column_totals_;
  std::vector<double> to_detection_;
};

}  // namespace fatrack::tracking
