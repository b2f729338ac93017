#include "tracking/initiator.hpp"

#include <algorithm>
#include <array>

#include "common/parallel.hpp"

namespace fatrack::tracking {
namespace {

constexpr Index kBidders = 256;
constexpr double kGateShare = 0.7;  // tentative tracks are many, and can afford to lose a few
// The score from which a tentative track's detections seed no others.
constexpr double kPromising = 3;
constexpr double kSlowSigmas = 0.3;  // of the position noise, a scan
constexpr double kHopeless = -2;
constexpr Index kMaxBids = 4;

}  // namespace

Seeder make_seeder(const Settings& settings, Pace pace, double seconds, double clutter_density) {
  const Model& model = settings.model;
  const int measured = model.measurement_size;
  // Without a speed limit, look as far as the clutter allows: a quarter of its mean spacing.
  std::array<double, kMaxMeasurement> reach{};
  double cell = clutter_density;
  for (int axis = 0; axis < measured; ++axis) {
    cell *= reach[axis] = std::sqrt(model.measurement_noise[Index{axis} * (measured + 1)]);
  }
  const double sigmas = pace == Pace::kSlow
                            ? kSlowSigmas
                            : std::clamp(0.25 * std::pow(cell, -1.0 / measured), 2.0, 1000.0);
  for (double& value : reach) {
    value = std::isnan(settings.max_speed) ? value * sigmas : settings.max_speed * seconds / 3;
  }
  return {model, seconds, reach};
}

Initiator::Initiator(const Settings& settings, Pace pace)
    : settings_(&settings),
      pace_(pace),
      stride_(state_stride(settings.model)),
      kalman_(make_kalman(settings.model)),
      workers_(settings.threads) {}

void Initiator::plant_seeds(const Scan& previous, double seconds, double clutter_density) {
  const int measured = settings_->model.measurement_size;
  seeds_.clear();
  for (int k = 0; k < previous.size(); ++k) {
    if (previous.roles[k] == Role::kSeed) {
      seeds_.push_back(k);
    }
  }
  if (seeds_.empty()) {
    return;
  }
  const Seeder seeder = make_seeder(*settings_, pace_, seconds, clutter_density);
  seed_states_.resize(2 * seeds_.size() * stride_);
  parallel_for(std::ssize(seeds_), kBidders, settings_->threads, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      seeder.seed(&previous.positions[Index{seeds_[k]} * measured], &seed_states_[2 * k * stride_]);
    }
  });
}

void Initiator::collect_bids(Index bidder, const double* predicted, double score, const Scan& scan,
                             const std::vector<double>& unclaimed, std::vector<Bid>& bids,
                             std::vector<Edge>& edges) const {
  Expectation expected;
  kalman_->expect(predicted, expected);
  const double detected = settings_->capped_detection_probability();
  const double log_peak = std::log(detected * expected.peak / scan.clutter_density);
  // Beyond this distance a miss explains the scan better, or the track is hopeless.
  const double limit =
      std::min(kGateShare * settings_->gate,
               2 * (log_peak + std::min(-std::log(1 - detected), score - kHopeless)));
  if (!(limit > 0)) {
    return;
  }
  edges.clear();
  scan.gate(settings_->model, *kalman_, expected, limit, edges);
  std::erase_if(edges, [&](const Edge& edge) { return unclaimed[edge.detection] < 0.5; });
  keep_nearest(edges, 0, kMaxBids);
  for (const Edge& edge : edges) {
    // No single lucky pair may confirm a track, however sparse the clutter.
    const double gain = std::min(log_peak - (edge.distance / 2), 0.4 * settings_->confirm_score);
    bids.push_back(
        {score + gain, log_peak - (edge.distance / 2), static_cast<int>(bidder), edge.detection});
  }
}

void Initiator::accept(const Bid& bid, const Scan& scan, Track& track) const {
  double* state = track.state(track.end() - 1, stride_);
  Expectation expected;
  kalman_->expect(state, expected);
  const std::array edges{Edge{.detection = bid.detection, .probability = 1}};
  kalman_->update(expected, scan.positions.data(), edges, state);
  track.evidence += bid.evidence;
  track.steps.back() = {.detection = bid.detection,
                        .probability = 1,
                        .trust = 1,
                        .score = std::min(bid.score, settings_->confirm_score)};
}

void Initiator::predict_and_bid(const Scan& scan, const std::vector<double>& unclaimed,
                                std::vector<Track>& tentative) {
  const double miss = std::log(1 - std::min(settings_->detection_probability, 0.9));
  const Index grown = std::ssize(tentative);
  parallel_for(grown + std::ssize(seeds_), kBidders, settings_->threads,
               [&](Index begin, Index end, int worker) {
                 std::vector<Edge> edges;
                 for (Index bidder = begin; bidder < end; ++bidder) {
                   if (bidder % kBidders == kBidders - 1) {
                     poll_interrupt();
                   }
                   if (bidder + 2 < std::min(grown, end)) {
                     const Track& next = tentative[bidder + 2];
                     prefetch(&next.steps.back());
                     prefetch(&next.states[next.states.size() - stride_], stride_);
                   }
                   double score = 0;
                   double* state = nullptr;
                   if (bidder < grown) {
                     Track& track = tentative[bidder];
                     score = track.steps.back().score;
                     track.resize(std::ssize(track.steps) + 1, stride_);
                     track.steps.back().score = score + miss;
                     state = track.state(track.end() - 1, stride_);
                   } else {
                     state = &seed_states_[((2 * (bidder - grown)) + 1) * stride_];
                   }
                   kalman_->predict(state - stride_, state);
                   collect_bids(bidder, state, score, scan, unclaimed, workers_[worker].bids,
                                edges);
                 }
               });
}

// The highest bids win, each bidder and each detection at most once.
void Initiator::award(Index bidders, std::vector<double>& left) {
  const auto higher = [](const Bid& a, const Bid& b) {
    return a.score != b.score ? a.score > b.score
                              : std::pair(a.bidder, a.detection) < std::pair(b.bidder, b.detection);
  };
  parallel_for(std::ssize(workers_), 1, bidders < 2 * kBidders ? 1 : settings_->threads,
               [&](Index begin, Index end, int) {
                 for (Index worker = begin; worker < end; ++worker) {
                   std::ranges::sort(workers_[worker].bids, higher);
                 }
               });
  bids_.clear();
  for (Worker& worker : workers_) {
    const auto middle = bids_.insert(bids_.end(), worker.bids.begin(), worker.bids.end());
    std::ranges::inplace_merge(bids_, middle, higher);
    worker.bids.clear();
  }
  won_.assign(bidders, nullptr);
  taken_.assign(left.size(), 0);
  for (const Bid& bid : bids_) {
    if (won_[bid.bidder] == nullptr && taken_[bid.detection] == 0) {
      won_[bid.bidder] = &bid;
      taken_[bid.detection] = 1;
      left[bid.detection] = bid.score > kPromising ? 0 : left[bid.detection];
    }
  }
}

void Initiator::run(const Scan& previous, Scan& scan, Index number,
                    const std::vector<double>& unclaimed, std::vector<double>& left,
                    std::vector<Track>& tentative) {
  const double seconds = scan.time - previous.time;
  kalman_->set_step(seconds);
  plant_seeds(previous, seconds, scan.clutter_density);
  const Index grown = std::ssize(tentative);
  predict_and_bid(scan, unclaimed, tentative);
  award(grown + std::ssize(seeds_), left);

  // Thousands of tracks begin and end at each scan. A new one takes the place, and the storage, of
  // one that has ended.
  jobs_.clear();
  Index seed = grown;
  const auto next_seed = [&]() -> const Bid* {
    while (seed < std::ssize(won_) && won_[seed] == nullptr) {
      ++seed;
    }
    return seed < std::ssize(won_) ? won_[seed++] : nullptr;
  };
  Index kept = 0;
  for (Index place = 0; place < grown; ++place) {
    const bool lives = won_[place] != nullptr || tentative[place].steps.back().score >= kHopeless;
    const Bid* job = lives ? won_[place] : next_seed();
    if (lives || job != nullptr) {
      if (kept != place) {
        std::swap(tentative[kept], tentative[place]);
      }
      jobs_.push_back(job);
      ++kept;
    }
  }
  while (const Bid* job = next_seed()) {
    jobs_.push_back(job);
  }
  tentative.resize(jobs_.size());
  parallel_for(std::ssize(jobs_), kBidders, settings_->threads, [&](Index begin, Index end, int) {
    for (Index place = begin; place < end; ++place) {
      if (const Bid* bid = jobs_[place]) {
        if (bid->bidder >= grown) {
          sprout(bid->bidder - grown, number - 1, tentative[place]);
        }
        accept(*bid, scan, tentative[place]);
      }
    }
  });
}

void Initiator::sprout(Index seed, Index first, Track& track) const {
  constexpr Index kUsualLife = 4;
  const auto states = seed_states_.begin() + (2 * seed * stride_);
  track.first = first;
  track.pace = pace_;
  track.evidence = 0;
  track.states.reserve(kUsualLife * stride_);
  track.states.assign(states, states + (2 * stride_));
  track.steps.reserve(kUsualLife);
  track.steps.assign(2, {.detection = seeds_[seed], .probability = 1, .trust = 1});
}

}  // namespace fatrack::tracking
