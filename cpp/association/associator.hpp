#pragma once

#include <span>
#include <vector>

#include "association/graph.hpp"

namespace fatrack::tracking {

// Solves each cluster of tracks that share detections on its own, and keeps its scratch space.
class Associator {
 public:
  // The paper's NN-JPDAF. An edge's weight is log C; the chosen edges get probability 1.
  void assign_nearest(Graph& graph, double bias, double threshold);
  // JPDA's marginals by loopy belief propagation. An edge's weight is its likelihood over that of
  // the track being missed and the detection being clutter.
  void marginalise(Graph& graph, int threads = 1);
  // Bethe's estimate of the log of the summed weights of all joint hypotheses. `weights` are the
  // edges' as they were before `marginalise`.
  [[nodiscard]] double log_partition(const Graph& graph, std::span<const double> weights) const;
  // After that, the probability that no row has this detection.
  [[nodiscard]] double unclaimed(Index detection) const { return 1 / column_totals_[detection]; }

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

  void find_clusters(const Graph& graph);
  void list_members(int first, std::vector<int>& members) const;
  int root(int row);
  void assign_cluster(Graph& graph, std::span<const int> rows, double log_bias, double threshold);
  void refresh_sums(Graph& graph, std::span<const int> rows);
  void propagate(Graph& graph, std::span<const int> rows);

  std::vector<int> parent_;
  std::vector<int> owner_;
  std::vector<char> shared_;  // whether a detection is in more than one gate
  std::vector<int> firsts_;   // each cluster's first row
  std::vector<int> next_;
  std::vector<int> members_;
  std::vector<ScaledSum> row_sums_;
  std::vector<ScaledSum> column_sums_;
  std::vector<Shares> shares_;
  std::vector<double> column_totals_;
  std::vector<double> to_detection_;
};

}  // namespace fatrack::tracking
