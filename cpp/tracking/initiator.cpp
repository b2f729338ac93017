#include "tracking/initiator.hpp"

#include <algorithm>
#include <array>
#include <functional>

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
  seeds_.clear();
  for (int k = 0; k < previous.size(); ++k) {
    if (previous.roles[k] == Role::kSeed) {
      seeds_.push_back(k);
    }
  }
  previous_ = &previous;
  if (!seeds_.empty()) {
    seeder_ = make_seeder(*settings_, pace_, seconds, clutter_density);
  }
}

// Writes the seed's state, and its prediction behind it. Few seeds win a detection, so making these
// twice is quicker than keeping them all.
void Initiator::germinate(Index seed, double* states) const {
  const Index measured = settings_->model.measurement_size;
  seeder_.seed(&previous_->positions[seeds_[seed] * measured], states);
  kalman_->predict(states, states + stride_);
}

void Initiator::collect_bids(Index bidder, const double* predicted, double score, const Scan& scan,
                             const std::vector<double>& unclaimed, Worker& worker) const {
  if (bidder % kBidders == kBidders - 1) {
    poll_interrupt();
  }
  auto& [bids, edges] = worker;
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

// Each track's steps lie elsewhere in memory, so the processor cannot guess what comes next.
void Initiator::prefetch_ends(const std::vector<Track>& tentative, Index place, Index end) const {
  constexpr Index kLookAhead = 4;
  if (place + (2 * kLookAhead) < end) {
    prefetch(&tentative[place + (2 * kLookAhead)].first);
  }
  if (place + kLookAhead < end) {
    if (const Track& next = tentative[place + kLookAhead]; !next.steps.empty()) {
      prefetch(&next.steps.back());
      const auto room = static_cast<Index>(next.states.capacity() - next.states.size());
      prefetch(&next.states[next.states.size() - stride_], stride_ + std::min(room, stride_));
    }
  }
}

void Initiator::bid(const Scan& previous, const Scan& scan, const std::vector<double>& unclaimed,
                    std::vector<Track>& tentative) {
  const double seconds = scan.time - previous.time;
  kalman_->set_step(seconds);
  plant_seeds(previous, seconds, scan.clutter_density);
  grown_ = std::ssize(tentative);
  scores_.resize(grown_);
  if (grown_ > kBidders) {
    scan.prefetch();
  }
  for (Worker& worker : workers_) {
    worker.bids.clear();
  }
  // Two loops, so that each thread keeps the same tracks in its cache for `advance`.
  const double miss = std::log(1 - std::min(settings_->detection_probability, 0.9));
  parallel_for(grown_, kBidders, settings_->threads, [&](Index begin, Index end, int worker) {
    for (Index place = begin; place < end; ++place) {
      prefetch_ends(tentative, place, end);
      Track& track = tentative[place];
      const double score = track.steps.back().score;
      track.resize(std::ssize(track.steps) + 1, stride_);
      scores_[place] = track.steps.back().score = score + miss;
      double* state = track.state(track.end() - 1, stride_);
      kalman_->predict(state - stride_, state);
      collect_bids(place, state, score, scan, unclaimed, workers_[worker]);
    }
  });
  parallel_for(
      std::ssize(seeds_), kBidders, settings_->threads, [&](Index begin, Index end, int worker) {
        std::array<double, size_t{2} * kMaxState*(kMaxState + 1)> states;
        for (Index seed = begin; seed < end; ++seed) {
          germinate(seed, states.data());
          collect_bids(grown_ + seed, &states[stride_], 0, scan, unclaimed, workers_[worker]);
        }
      });
}

// The highest bids win, each bidder and each detection at most once. A bid that is the best of both
// its bidder and its detection must win. Most are settled so, and only the rest need sorting.
void Initiator::award(Index detections) {
  const auto higher = [](const Bid* a, const Bid* b) {
    return a->score != b->score
               ? a->score > b->score
               : std::pair(a->bidder, a->detection) < std::pair(b->bidder, b->detection);
  };
  bids_.clear();
  for (const Worker& worker : workers_) {
    for (const Bid& bid : worker.bids) {
      bids_.push_back(&bid);
    }
  }
  won_.assign(grown_ + seeds_.size(), nullptr);
  taken_.assign(detections, nullptr);
  for (const Bid* bid : bids_) {
    for (const Bid** best : {&won_[bid->bidder], &taken_[bid->detection]}) {
      *best = *best == nullptr || higher(bid, *best) ? bid : *best;
    }
  }
  for (const Bid* bid : bids_) {
    const Bid*& own = won_[bid->bidder];
    const Bid*& claim = taken_[bid->detection];
    if (own != claim) {
      own = own == bid ? nullptr : own;
      claim = claim == bid ? nullptr : claim;
    }
  }
  const auto is_open = [&](const Bid* bid) {
    return won_[bid->bidder] == nullptr && taken_[bid->detection] == nullptr;
  };
  std::erase_if(bids_, std::not_fn(is_open));
  std::ranges::sort(bids_, higher);
  for (const Bid* bid : bids_) {
    if (is_open(bid)) {
      won_[bid->bidder] = taken_[bid->detection] = bid;
    }
  }
}

// Thousands of tracks begin and end at each scan. A new one takes the place, and the storage, of
// one that has ended.
void Initiator::settle(const Scan& scan, std::vector<Track>& tentative) {
  award(scan.size());
  jobs_.clear();
  Index seed = grown_;
  const auto next_seed = [&]() -> const Bid* {
    while (seed < std::ssize(won_) && won_[seed] == nullptr) {
      ++seed;
    }
    return seed < std::ssize(won_) ? won_[seed++] : nullptr;
  };
  Index kept = 0;
  for (Index place = 0; place < grown_; ++place) {
    const bool lives = won_[place] != nullptr || scores_[place] >= kHopeless;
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
}

void Initiator::advance(const Scan& scan, Index number, std::vector<double>& left,
                        std::vector<Track>& tentative) {
  scores_.resize(jobs_.size());
  parallel_for(std::ssize(jobs_), kBidders, settings_->threads, [&](Index begin, Index end, int) {
    for (Index place = begin; place < end; ++place) {
      prefetch_ends(tentative, place, end);
      if (const Bid* bid = jobs_[place]) {
        if (bid->bidder >= grown_) {
          sprout(bid->bidder - grown_, number - 1, tentative[place]);
        }
        accept(*bid, scan, tentative[place]);
        if (bid->score > kPromising) {
          left[bid->detection] = 0;
        }
      }
      scores_[place] = tentative[place].steps.back().score;
    }
  });
}

void Initiator::sprout(Index seed, Index first, Track& track) const {
  constexpr Index kUsualLife = 4;
  track.first = first;
  track.pace = pace_;
  track.evidence = 0;
  track.states.reserve(kUsualLife * stride_);
  track.states.resize(2 * stride_);
  germinate(seed, track.states.data());
  track.steps.reserve(kUsualLife);
  track.steps.assign(2, {.detection = seeds_[seed], .probability = 1, .trust = 1});
}

}  // namespace fatrack::tracking
