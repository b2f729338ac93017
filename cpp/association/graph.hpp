#pragma once

#include <span>
#include <vector>

#include "common/parallel.hpp"
#include "estimation/kalman.hpp"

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
  // The edges of the row that has not yet ended.
  [[nodiscard]] std::span<Edge> open_row() { return std::span(edges).subspan(starts.back()); }
  template <class Unwanted>
  void drop_from_open_row(const Unwanted& unwanted) {
    edges.erase(std::remove_if(edges.begin() + starts.back(), edges.end(), unwanted), edges.end());
  }
  void end_row() { starts.push_back(std::ssize(edges)); }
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
  [[nodiscard]] std::span<const Edge> row(Index m) const {
    return {edges.data() + starts[m], edges.data() + starts[m + 1]};
  }
};

// Adds rows to a graph on several threads, in an order that does not depend on them.
class RowFiller {
 public:
  RowFiller(Index rows_at_a_time, int threads) : block_(rows_at_a_time), threads_(threads) {}

  // fill(k, part) appends the edges of the k-th new row to `part`.
  template <class Fill>
  void add_rows(Graph& graph, Index count, const Fill& fill) {
    const auto fill_block = [&](Index begin, Index end, Graph& part) {
      for (Index k = begin; k < end; ++k) {
        if (k % kRowsBetweenPolls == kRowsBetweenPolls - 1) {
          poll_interrupt();
        }
        fill(k, part);
        part.end_row();
      }
    };
    if (threads_ == 1 || count < 2 * block_) {
      fill_block(0, count, graph);
      return;
    }
    const Index blocks = (count + block_ - 1) / block_;
    parts_.resize(std::max(std::ssize(parts_), blocks));
    parallel_for(count, block_, threads_, [&](Index begin, Index end, int) {
      parts_[begin / block_].reset(graph.detections);
      fill_block(begin, end, parts_[begin / block_]);
    });
    for (Index k = 0; k < blocks; ++k) {
      graph.append(parts_[k]);
    }
  }

 private:
  static constexpr Index kRowsBetweenPolls = 64;

  Index block_;
  int threads_;
  std::vector<Graph> parts_;
};

// The probability that a row has any of its detections.
inline double hit_probability(std::span<const Edge> edges) {
  double sum = 0;
  for (const Edge& edge : edges) {
    sum += edge.probability;
  }
  return sum;
}

}  // namespace fatrack::tracking
