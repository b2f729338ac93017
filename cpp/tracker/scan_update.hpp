#pragma once

#include <vector>

#include "association/associator.hpp"
#include "estimation/tails.hpp"
#include "sensing/paper_features.hpp"
#include "tracker/pairing.hpp"

namespace fatrack::tracking {

// Takes the tracks through one scan. The first pass and every re-filtering are the same steps.
class ScanUpdate {
 public:
  explicit ScanUpdate(Context& context);

  // Predicts and gates. The graph then has a row for each track, and others may add theirs.
  void weigh_tracks(Index number);
  void associate();
  // Returns how many tracks now take another detection than before. A scan `is_new` on its first
  // pass.
  Index update_tracks(bool is_new);

  [[nodiscard]] Graph& graph() { return graph_; }
  // After `associate`: for each detection, the probability that no row has it.
  void unclaimed(std::vector<double>& probabilities) const;

 private:
  [[nodiscard]] bool is_nearest() const {
    return context_->options.association.rule == Association::kNearest;
  }
  // The paper's methods need the joint probabilities only for their births and deaths.
  [[nodiscard]] bool needs_marginals() const {
    return !is_nearest() || !context_->store.has_known_tracks();
  }
  [[nodiscard]] std::span<Expectation> expected(Index m) {
    return std::span(expected_).subspan(m * modes_, modes_);
  }
  // The graph whose probabilities update the states.
  [[nodiscard]] Graph& deciding() { return is_nearest() ? nearest_ : graph_; }
  [[nodiscard]] bool only_refines() const { return filter_->sensor().only_refines(); }
  [[nodiscard]] TargetRates rates(Index m) const {
    TargetRates own = rates_;
    own.view = views_[m];
    return own;
  }
  [[nodiscard]] const Step& last_look(const Track& track) const {
    return context_->store.last_look(track, number_);
  }
  [[nodiscard]] PaperFeatures paper_features() const {
    return {context_->options.evidence, channel_->evidence};
  }
  void marginalise();
  void prefetch_track(Index m) const;
  void weigh_track(Index m, Graph& graph);
  [[nodiscard]] bool is_established(const Track& track) const;
  void gate_track(Index m, double odds, Graph& graph);
  bool gate_with_hindsight(Track& track, std::vector<Edge>& edges) const;
  void assign_nearest();
  void choose_detections();
  [[nodiscard]] double overlap(std::span<const Edge> edges) const;
  void update_presence(Index m, double near);
  void note_doubts(Index m, double absence, Assignment& assignment) const;
  bool update_track(Index m, bool is_new);

  Context* context_;
  int modes_;
  Associator associator_;
  RowFiller filler_;
  Graph graph_;
  Graph nearest_;
  std::vector<Expectation> expected_;
  std::vector<const Edge*> chosen_;  // by each track
  std::vector<const Edge*> claim_;   // on each detection
  std::vector<double> held_;         // the probability that a detection is a track's

  // The scan in hand.
  std::vector<Track*> tracks_;
  const Imm* filter_ = nullptr;
  const Channel* channel_ = nullptr;
  std::vector<double> views_;  // of each track: see TargetRates
  Index number_ = 0;
  const Scan* scan_ = nullptr;
  Pairing pairing_;
  std::span<const TrackStore::Hold> holds_;
  TargetRates rates_;
  Tails tails_;
  double least_background_ = 1;
};

}  // namespace fatrack::tracking
