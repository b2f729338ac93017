#include "association/associator.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "common/parallel.hpp"

namespace fatrack::tracking {
namespace {

constexpr int kMaxSweeps = 200;
constexpr double kSettled = 1e-3;  // the largest change of a marginal in the last sweep
// A row is scaled down to this largest weight, which leaves a miss a chance of 1e-8 and keeps
// "the total less one term" accurate.
constexpr double kMaxWeight = 1e8;
constexpr Index kRowsWorthPolling = 64;

void limit_weights(std::span<Edge> row) {
  double largest = 0;
  for (Edge& edge : row) {
    edge.weight = std::min(edge.weight, 1e300);
    largest = std::max(largest, edge.weight);
  }
  if (largest > kMaxWeight) {
    for (Edge& edge : row) {
      edge.weight *= kMaxWeight / largest;
    }
  }
}

}  // namespace

int Associator::root(int row) {
  while (parent_[row] != row) {
    row = parent_[row] = parent_[parent_[row]];
  }
  return row;
}

void Associator::find_clusters(const Graph& graph) {
  const auto rows = static_cast<int>(graph.rows());
  parent_.resize(rows);
  std::iota(parent_.begin(), parent_.end(), 0);
  owner_.assign(graph.detections, -1);
  shared_.assign(graph.detections, 0);
  for (int m = 0; m < rows; ++m) {
    for (const Edge& edge : graph.row(m)) {
      if (int& owner = owner_[edge.detection]; owner < 0) {
        owner = m;
      } else {
        shared_[edge.detection] = 1;
        const int a = root(owner);
        const int b = root(m);
        parent_[std::max(a, b)] = std::min(a, b);
      }
    }
  }
  // Each root is its cluster's first row; the others are chained behind it in order.
  next_.assign(rows, -1);
  firsts_.clear();
  for (int m = rows - 1; m >= 0; --m) {
    if (parent_[m] != m) {
      next_[m] = std::exchange(next_[root(m)], m);
    } else if (!graph.row(m).empty()) {
      firsts_.push_back(m);
    }
  }
  std::ranges::reverse(firsts_);
}

void Associator::list_members(int first, std::vector<int>& members) const {
  members.clear();
  for (int m = first; m >= 0; m = next_[m]) {
    members.push_back(m);
  }
}

void Associator::assign_nearest(Graph& graph, double bias, double threshold) {
  row_sums_.assign(graph.rows(), {});
  column_sums_.assign(graph.detections, {.log_scale = -kInfinity});
  shares_.resize(graph.edges.size());
  const double log_bias = bias > 0 ? std::log(bias) : -kInfinity;
  find_clusters(graph);
  for (const int first : firsts_) {
    list_members(first, members_);
    assign_cluster(graph, members_, log_bias, threshold);
  }
}

// Recomputes the stale sums, each against its largest term that is still in play.
void Associator::refresh_sums(Graph& graph, std::span<const int> rows) {
  for (const int m : rows) {
    ScaledSum& row = row_sums_[m];
    if (row.stale) {
      row = {.log_scale = -kInfinity};
    }
    for (const Edge& edge : graph.row(m)) {
      if (ScaledSum& column = column_sums_[edge.detection]; !column.taken) {
        row.log_scale = row.stale ? std::max(row.log_scale, edge.weight) : row.log_scale;
        column.log_scale =
            column.stale ? std::max(column.log_scale, edge.weight) : column.log_scale;
      }
    }
  }
  const auto share = [](double log_ratio) { return log_ratio == 0 ? 1 : std::exp(log_ratio); };
  for (const int m : rows) {
    ScaledSum& row = row_sums_[m];
    for (Index e = graph.starts[m]; e < graph.starts[m + 1]; ++e) {
      const Edge& edge = graph.edges[e];
      ScaledSum& column = column_sums_[edge.detection];
      if (!column.taken && row.stale) {
        row.sum += shares_[e].row = share(edge.weight - row.log_scale);
      }
      if (!column.taken && column.stale) {
        column.sum += shares_[e].column = share(edge.weight - column.log_scale);
      }
    }
  }
  for (const int m : rows) {
    row_sums_[m].stale = false;
    for (const Edge& edge : graph.row(m)) {
      column_sums_[edge.detection].stale = false;
    }
  }
}

void Associator::assign_cluster(Graph& graph, std::span<const int> rows, double log_bias,
                                double threshold) {
  // Betas this close are a tie, which the earlier pair wins. Rounding then decides nothing.
  constexpr double kTie = 1e-9;
  // A sum that subtraction has worn down this far has lost too many digits.
  constexpr double kWorn = 1e-3;
  for (bool stale = true; !rows.empty();) {
    if (std::ssize(rows) > kRowsWorthPolling) {
      poll_interrupt();
    }
    if (stale) {
      refresh_sums(graph, rows);
    }
    double to_beat = threshold * (1 - kTie);
    Index best_edge = -1;
    Index best_place = 0;
    for (Index place = 0; place < std::ssize(rows); ++place) {
      const int m = rows[place];
      const double row_sum = row_sums_[m].sum;
      for (Index e = graph.starts[m]; e < graph.starts[m + 1]; ++e) {
        const Shares& share = shares_[e];
        const Edge& edge = graph.edges[e];
        if (share.row > to_beat * row_sum && !column_sums_[edge.detection].taken) {
          // 1 / beta = (D + E - C + B) / C
          const double beta =
              1 / ((row_sum / share.row) + (column_sums_[edge.detection].sum / share.column) - 1 +
                   (log_bias > -kInfinity ? std::exp(log_bias - edge.weight) : 0));
          if (beta > to_beat || (best_edge < 0 && threshold == 0)) {
            to_beat = beta * (1 + kTie);
            best_edge = e;
            best_place = place;
          }
        }
      }
    }
    if (best_edge < 0) {
      return;
    }
    graph.edges[best_edge].probability = 1;
    const int detection = graph.edges[best_edge].detection;
    const int track = rows[best_place];
    column_sums_[detection].taken = true;
    members_.erase(members_.begin() + best_place);
    rows = members_;
    stale = false;
    for (Index e = graph.starts[track]; e < graph.starts[track + 1]; ++e) {
      ScaledSum& column = column_sums_[graph.edges[e].detection];
      column.sum -= shares_[e].column;
      if (!column.taken && column.sum < kWorn) {
        column = {.log_scale = -kInfinity};
        stale = stale || shared_[graph.edges[e].detection] != 0;
      }
    }
    for (const int m : rows) {
      for (Index e = graph.starts[m]; e < graph.starts[m + 1]; ++e) {
        if (graph.edges[e].detection == detection) {
          row_sums_[m].sum -= shares_[e].row;
          row_sums_[m].stale = row_sums_[m].sum < kWorn;
          stale = stale || row_sums_[m].stale;
        }
      }
    }
  }
}

void Associator::marginalise(Graph& graph, int threads) {
  constexpr Index kWorthAThread = 256;
  column_totals_.assign(graph.detections, 1);
  to_detection_.assign(graph.edges.size(), 0);
  find_clusters(graph);
  parallel_for(std::ssize(firsts_), kWorthAThread, threads,
               [&](Index begin, Index end, int worker) {
                 std::vector<int> own;
                 std::vector<int>& members = worker == 0 ? members_ : own;
                 for (Index k = begin; k < end; ++k) {
                   list_members(firsts_[k], members);
                   for (const int m : members) {
                     limit_weights(graph.row(m));
                   }
                   propagate(graph, members);
                 }
               });
}

double Associator::log_partition(const Graph& graph, std::span<const double> weights) const {
  const auto entropy = [](double p) { return p > 0 ? -p * std::log(p) : 0; };
  double sum = 0;
  for (Index e = 0; e < std::ssize(graph.edges); ++e) {
    if (const double p = graph.edges[e].probability; p > 0) {
      sum += (p * std::log(std::min(weights[e], 1e300))) + entropy(p) - entropy(1 - p);
    }
  }
  for (Index m = 0; m < graph.rows(); ++m) {
    sum += entropy(1 - hit_probability(graph.row(m)));
  }
  for (Index k = 0; k < graph.detections; ++k) {
    sum += entropy(unclaimed(k));
  }
  return sum;
}

// Williams and Lau's messages, track by track: a track tells a detection
// mu = w / (1 + its other w nu), and a detection answers nu = 1 / (1 + its other mu).
void Associator::propagate(Graph& graph, std::span<const int> rows) {
  for (int sweep = 0; sweep < kMaxSweeps; ++sweep) {
    if (std::ssize(rows) > kRowsWorthPolling) {
      poll_interrupt();
    }
    double change = 0;
    for (const int m : rows) {
      double total = 1;
      for (Index e = graph.starts[m]; e < graph.starts[m + 1]; ++e) {
        const Edge& edge = graph.edges[e];
        total += edge.weight / std::max(column_totals_[edge.detection] - to_detection_[e], 1.0);
      }
      const double inverse_total = 1 / total;
      for (Index e = graph.starts[m]; e < graph.starts[m + 1]; ++e) {
        Edge& edge = graph.edges[e];
        const double others = std::max(column_totals_[edge.detection] - to_detection_[e], 1.0);
        const double term = edge.weight / others;
        to_detection_[e] = edge.weight / std::max(total - term, 1.0);
        column_totals_[edge.detection] = others + to_detection_[e];
        change = std::max(change, std::abs((term * inverse_total) - edge.probability));
        edge.probability = term * inverse_total;
      }
    }
    if (rows.size() == 1 || (sweep > 0 && change < kSettled)) {
      return;
    }
  }
}

}  // namespace fatrack::tracking
