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

  // Bids for the `unclaimed` detections, and zeroes `left` for those that promising tracks take.
  void run(const Scan& previous, Scan& scan, Index number, const std::vector<double>& unclaimed,
           std::vector<double>& left, std::vector<Track>& tentative);

 private:
  struct Bid {
    double score = 0;
    double evidence = 0;  // what the detection adds to it, without the cap
    int bidder = 0;       // a tentative track or, counting on from them, a seed
    int detection = 0;
  };
  struct alignas(64) Worker {  // a cache line to itself
    std::vector<Bid> bids;
  };

  void plant_seeds(const Scan& previous, double seconds, double clutter_density);
  void collect_bids(Index bidder, const double* predicted, double score, const Scan& scan,
                    const std::vector<double>& unclaimed, std::vector<Bid>& bids,
                    std::vector<Edge>& edges) const;
  void predict_and_bid(const Scan& scan, const std::vector<double>& unclaimed,
                       std::vector<Track>& tentative);
  void award(Index bidders, std::vector<double>& left);
  void sprout(Index seed, Index first, Track& track) const;
  void accept(const Bid& bid, const Scan& scan, Track& track) const;

  const Settings* settings_;
  Pace pace_;
  Index stride_;
  std::unique_ptr<Kalman> kalman_;
  std::vector<int> seeds_;
  std::vector<double> seed_states_;  // for each seed, its state and then its prediction
  std::vector<Bid> bids_;
  std::vector<Worker> workers_;
  std::vector<const Bid*> won_;   // by each bidder
  std::vector<const Bid*> jobs_;  // for each tentative track
  std::vector<char> taken_;
};

}  // namespace fatrack::tracking
