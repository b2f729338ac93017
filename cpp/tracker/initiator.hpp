#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "association/graph.hpp"
#include "tracker/pairing.hpp"
#include "tracker/seed.hpp"

namespace fatrack::tracking {

// The targets that may exist, but are too unlikely yet to be given a track. Every unclaimed
// detection is a seed; a seed with a second detection is a candidate. They compete with the tracks
// in one association. A candidate is not averaged over the detections in its gate, as a track is.
// Instead each detection gets one candidate, merged from all that may have led to it (Williams's
// measurement-oriented multi-Bernoulli filter), and a miss keeps another.
class Initiator {
 public:
  // A candidate that has become likely enough to be a track.
  struct Promoted {
    int detection = 0;
    Presence presence;
    ConstGaussian state;
    const Evidence::Notes* notes = nullptr;  // if any evidence is in use
  };

  explicit Initiator(Context& context);

  // For the newest scan: adds a row for each candidate and seed, below the tracks'.
  void weigh(Graph& graph);
  // After the association. The result holds until the next call.
  std::span<const Promoted> update(const Graph& graph, std::span<const double> unclaimed);

  void archive(Archive& archive);

 private:
  struct Candidate {
    Presence presence;
    double floor = 0;  // the existence at which it is dropped
    DetectionId last;
    int sensor = 0;   // whose echo its memory is of
    double view = 1;  // of the scan in hand
  };
  struct Candidates {
    std::vector<Candidate> list;
    std::vector<double> states;
    // These two are empty unless the evidence needs them.
    std::vector<Evidence::Notes> notes;
    std::vector<Evidence::Memory> memories;
  };
  struct Seed {
    int detection = 0;
    double existence = 0;
    double floor = 0;
    double background = 0;
    double view = 1;  // of the scan in hand

    [[nodiscard]] bool lives() const { return existence > floor; }
  };
  // The seeds of one scan, which have all been missed equally often since.
  struct Cohort {
    Cohort(Index number, const SeedModel& fresh) : scan(number), model(fresh) {}

    Index scan = 0;
    SeedModel model;
    double periods = 0;  // from that scan to its sensor's newest
    Presence presence;   // given existence
    std::vector<Seed> seeds;
    // Of the scan in hand.
    Index first_row = 0;
    double repeat = 0;
    Evidence::Interval interval;
    std::optional<Displacement> shared;  // by all its seeds, if the sensor is linear
  };
  // One way in which a detection may be a new target's.
  struct Parent {
    const Edge* edge = nullptr;
    const Cohort* cohort = nullptr;  // or else a candidate
    Index place = 0;
    Index next = -1;  // of the same detection
  };

  [[nodiscard]] Gaussian state(Candidates& group, Index k) const;
  void resize(Candidates& group, Index count) const;
  template <class Task>
  void for_each(Index count, const Task& task) const;
  [[nodiscard]] Subject subject(Candidates& group, Index k) const;
  [[nodiscard]] Sighting first_of(const Cohort& cohort, Index k) const;
  [[nodiscard]] TargetRates rates(double view) const;
  void drop_forgotten_cohorts();
  void add_crossings();
  [[nodiscard]] double pair_pruning() const;
  void estimate_free_shares(const Graph& graph);
  void weigh_candidate(Index k, Graph& graph);
  void recall_seed(const Cohort& cohort, Index k, const Subject& subject) const;
  void weigh_seed(Cohort& cohort, Index k, double pruning, Graph& graph) const;
  void gate_seed(const Cohort& cohort, Index k, const Displacement& displacement, double least,
                 Graph& graph) const;
  void list_parents(const Graph& graph);
  void continue_parent(const Parent& parent, int detection, Gaussian continued);
  void merge_parents(int detection, Index place);
  void follow_evidence(const Parent& parent, Index place);
  void gather_kept();
  void keep_missed_candidates(const Graph& graph);
  void keep_missed_seeds(const Graph& graph);
  void add_seeds(std::span<const double> unclaimed);

  Context* context_;
  RowFiller filler_;
  Candidates candidates_;
  std::deque<Cohort> cohorts_;

  // The scan in hand.
  Index number_ = 0;
  ScanRecord* record_ = nullptr;
  const Imm* filter_ = nullptr;
  const Channel* channel_ = nullptr;
  Pairing pairing_;
  // A silent scan, or one that only refines, just lets time pass.
  bool is_heeded_ = true;
  TargetRates rates_;
  Index first_row_ = 0;
  std::vector<double> free_;  // roughly, the chance that no track takes a detection
  std::vector<Parent> parents_;
  std::vector<Index> first_parent_;                  // of each detection
  std::vector<int> continued_;                       // the detections that have any
  std::vector<char> lives_;                          // whether a candidate outlasts a miss
  std::vector<std::pair<Candidates*, Index>> kept_;  // for the next scan, each from its group
  Candidates next_;
  Candidates merged_;
  std::vector<Promoted> promoted_;
};

}  // namespace fatrack::tracking
