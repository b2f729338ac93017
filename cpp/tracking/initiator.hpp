#pragma once

#include <memory>
#include <vector>

#include "tracking/motion.hpp"
#include "tracking/scan.hpp"
#include "tracking/track.hpp"

namespace fatrack::tracking {

Seeder make_seeder(const Settings& settings, Pace pace, double seconds, double clutter_density);

// Grows tentative tracks from the detections that confirmed tracks leave. Their score is the log
// likelihood ratio against clutter.
class Initiator {
 public:
  Initiator(const Settings& settings, Pace pace);

  // A scan takes these three, in order. Tracks and seeds bid for the `unclaimed` detections.
  void bid(const Scan& previous, const Scan& scan, const std::vector<double>& unclaimed,
           std::vector<Track>& tentative);
  // Decides which tracks begin and end. It uses one thread, so initiators can settle side by side.
  void settle(const Scan& scan, std::vector<Track>& tentative);
  // The winners take their detections. Zeroes `left` for those of promising tracks.
  void advance(const Scan& scan, Index number, std::vector<double>& left,
               std::vector<Track>& tentative);
  // The tentative tracks' newest scores, side by side, which is far quicker to search.
  [[nodiscard]] std::span<const double> scores() const { return scores_; }

 private:
  struct Bid {
    double score = 0;
    double evidence = 0;  // what the detection adds to it, without the cap
    int bidder = 0;       // a tentative track or, counting on from them, a seed
    int detection = 0;
  };
  struct alignas(64) Worker {  // a cache line to itself
    std::vector<Bid> bids;
    std::vector<Edge> edges;
  };

  void plant_seeds(const Scan& previous, double seconds, double clutter_density);
  void germinate(Index seed, double* states) const;
  void prefetch_ends(const std::vector<Track>& tentative, Index place, Index end) const;
  void collect_bids(Index bidder, const double* predicted, double score, const Scan& scan,
                    const std::vector<double>& unclaimed, Worker& worker) const;
  void award(Index detections);
  void sprout(Index seed, Index first, Track& track) const;
  void accept(const Bid& bid, const Scan& scan, Track& track) const;

  const Settings* settings_;
  Pace pace_;
  Index stride_;
  std::unique_ptr<Kalman> kalman_;
  Index grown_ = 0;  // tentative tracks, before the seeds
  std::vector<int> seeds_;
  const Scan* previous_ = nullptr;  // where they are
  Seeder seeder_;
  std::vector<const Bid*> bids_;
  std::vector<Worker> workers_;
  std::vector<const Bid*> won_;    // by each bidder
  std::vector<const Bid*> jobs_;   // for each tentative track
  std::vector<const Bid*> taken_;  // for each detection
  std::vector<double> scores_;
};

}  // namespace fatrack::tracking
