#pragma once

#include <vector>

#include "association/graph.hpp"
#include "tracker/extent.hpp"

namespace fatrack::tracking {

// Takes tracks whose targets give many returns through the newest scan. Each target's returns are a
// Poisson process about its centre, and the tracks share the points out by their intensities.
class CloudUpdate {
 public:
  explicit CloudUpdate(Context& context)
      : context_(&context), filler_(8, context.options.threads) {}

  // Also starts tracks. Gives each detection's probability of being no track's.
  void run(std::vector<double>& unclaimed);

 private:
  struct Member {
    Track* track = nullptr;
    Cloud cloud;
    TargetRates rates;
    double seen = 0;        // the probability that it gives returns in this scan
    double strength = 1;    // how many it then gives, over its rate
    double ratio = 0;       // the likelihood of the scan with those returns, over that without
    Strengths chances{};    // of each strength, given the scan
    double fit = 1;         // Occam's factor for the centre that the points are weighed about
    double as_cluster = 0;  // the same ratio for a new false cluster, which `ratio` is set against
    BodyView view;
    Centroid centroid;
  };

  void predict(Member& member, Graph& graph) const;
  void keep_strays_out();
  void sum_intensities();
  void share(Member& member, std::span<Edge> edges) const;
  void recentre(Member& member, std::span<Edge> edges) const;
  void correct(Member& member, std::span<const Edge> edges) const;
  void update_evidence(const Member& member, std::span<const Edge> edges, double seen) const;
  void name_returns(Member& member, std::span<const Edge> edges) const;
  void note_rival(const Member& member);
  [[nodiscard]] double log_ratio() const;
  void start_and_end();
  void mark_scenery();
  void learn_scene();

  Context* context_;
  RowFiller filler_;
  Graph graph_;  // an edge's weight is its track's intensity at the detection, over the clutter's
  std::vector<Member> members_;
  std::vector<double> totals_;       // the same for clutter and all tracks together
  std::vector<const Edge*> owners_;  // each detection's likeliest edge

  // The scan in hand.
  Index number_ = 0;
  const Scan* scan_ = nullptr;
  const Imm* filter_ = nullptr;
  Pairing pairing_;
  Tails no_tails_;
  Strengths chances_{};  // before the scan is seen
};

}  // namespace fatrack::tracking
