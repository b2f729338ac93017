#pragma once

#include <memory>
#include <span>
#include <vector>

#include "tracking/association.hpp"
#include "tracking/weights.hpp"

namespace fatrack::tracking {

// Takes the confirmed tracks through one scan: predict, gate, weigh, associate, update. The first
// pass and every re-filtering are the same step.
class Sweep {
 public:
  explicit Sweep(const Settings& settings);

  // Each track must have room for its step at scan `number`. Returns how many now take another
  // detection than before.
  Index run(std::span<Track* const> tracks, const Scan& scan, Index number, double seconds,
            const ClutterFeatures& clutter, bool scored);
  // For each detection of the last scan, the probability that it belongs to no track; 0 if one
  // took it.
  void unclaimed(std::vector<double>& probabilities) const;

 private:
  static constexpr Index kBlock = 64;  // tracks that a thread takes at a time

  void prefetch_track(Index m, Index later) const;
  void prefetch_evidence(const Track& track) const;
  void gate_block(Index begin, Index end, const Weigher& weigher, Graph& graph);
  void choose_detections();
  bool finish_track(Index m);

  const Settings* settings_;
  Index stride_;
  std::unique_ptr<Kalman> kalman_;
  Associator associator_;
  Graph graph_;
  std::vector<Graph> blocks_;
  std::vector<Expectation> expected_;
  std::vector<double> peaks_;           // of the densities that the gates were drawn from
  std::vector<const Edge*> favourite_;  // of each track, if more likely than a miss
  std::vector<const Edge*> chosen_;     // the favourite, unless another track has a better claim
  std::vector<const Edge*> claim_;      // on each detection

  // The scan in hand.
  std::span<Track* const> tracks_;
  const Scan* scan_ = nullptr;
  Index number_ = 0;
  double seconds_ = 0;
  double feature_power_ = 1;
  bool scored_ = false;
};

}  // namespace fatrack::tracking
