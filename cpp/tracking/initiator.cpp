#include "tracking/initiator.hpp"

#include <algorithm>
#include <array>

#include "common/parallel.hpp"

namespace fatrack::tracking {
namespace {

constexpr Index kBlock = 256;
constexpr double kGateShare = 0.7;  // tentative tracks are many, and can afford to lose a few
constexpr double kPromising = 3;    // the score from which a tentative track's detections seed no others
constexpr double kHopeless = -2;
constexpr Index kMaxBids = 4;

}  // namespace

Seeder make_seeder(const Settings& settings, double seconds, double clutter_density) {
  const Model& model = settings.model;
  const int measured = model.measurement_size;
  // Without a speed limit, look as far as the clutter allows: a quarter of its mean spacing.
  std::array<double, kMaxMeasurement> reach{};
  double cell = clutter_density;
  for (int axis = 0; axis < measured; ++axis) {
    cell *= reach[axis] = std::sqrt(model.measurement_noise[Index{axis} * (measured + 1)]);
  }
  const double sigmas = std::clamp(0.25 * std::pow(cell, -1.0 / measured), 2.0, 1000.0);
  for (double& value : reach) {
    value = std::isnan(settings.max_speed) ? value * sigmas : settings.max_speed * seconds / 3;
  }
  return {model, seconds, reach};
}

Initiator::Initiator(const Settings& settings)
    : settings_(&settings), stride_(state_stride(settings.model)), kalman_(make_kalman(settings.model)),
      worker_bids_(settings.threads) {}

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
  const Seeder seeder = make_seeder(*settings_, seconds, clutter_density);
  seed_states_.resize(2 * seeds_.size() * stride_);
  parallel_for(std::ssize(seeds_), kBlock, settings_->threads, [&](Index begin, Index end, int) {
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
  // Beyond this distance a miss explains the scan better.
  const double limit = std::min(kGateShare * settings_->gate, 2 * (log_peak - std::log(1 - detected)));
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
    bids.push_back({score + gain, bidder, edge.detection});
  }
}

void Initiator::accept(const Bid& bid, const Scan& scan, Track& track) const {
  double* state = track.state(track.end() - 1, stride_);
  Expectation expected;
  kalman_->expect(state, expected);
  const std::array edges{Edge{.detection = bid.detection, .probability = 1}};
  kalman_->update(expected, scan.positions.data(), edges, state);
  track.steps.back() = {.detection = bid.detection, .probability = 1, .trust = 1, .score = std::min(bid.score, settings_->confirm_score)};
}

void Initiator::run(const Scan& previous, Scan& scan, Index number, std::vector<double>& unclaimed,
                    std::vector<Track>& tentative) {
  const double seconds = scan.time - previous.time;
  const double miss = std::log(1 - std::min(settings_->detection_probability, 0.9));
  kalman_->set_step(seconds);
  plant_seeds(previous, seconds, scan.clutter_density);
  const Index grown = std::ssize(tentative);
  const Index bidders = grown + std::ssize(seeds_);
  parallel_for(bidders, kBlock, settings_->threads, [&](Index begin, Index end, int worker) {
    std::vector<Edge> edges;
    for (Index bidder = begin; bidder < end; ++bidder) {
      if (bidder % kBlock == kBlock - 1) {
        poll_interrupt();
      }
      double score = 0;
      double* state = nullptr;
      if (bidder < grown) {
        Track& track = tentative[bidder];
        score = track.steps.back().score;
        track.resize(std::ssize(track.steps) + 1, stride_);
        track.steps.back().score = score + miss;
        state = track.state(number, stride_);
      } else {
        state = &seed_states_[((2 * (bidder - grown)) + 1) * stride_];
      }
      kalman_->predict(state - stride_, state);
      collect_bids(bidder, state, score, scan, unclaimed, worker_bids_[worker], edges);
    }
  });
  bids_.clear();
  for (std::vector<Bid>& some : worker_bids_) {
    bids_.insert(bids_.end(), some.begin(), some.end());
    some.clear();
  }
  std::ranges::sort(bids_, {}, [](const Bid& bid) { return std::tuple(-bid.score, bid.bidder, bid.detection); });

  satisfied_.assign(bidders, 0);
  taken_.assign(scan.size(), 0);
  for (const Bid& bid : bids_) {
    if (satisfied_[bid.bidder] != 0 || taken_[bid.detection] != 0 || bid.score < kHopeless) {
      continue;
    }
    satisfied_[bid.bidder] = taken_[bid.detection] = 1;
    if (bid.bidder >= grown) {
      const Index seed = bid.bidder - grown;
      Track& track = tentative.emplace_back();
      track.first = number - 1;
      track.states.reserve(4 * stride_);
      track.states.assign(seed_states_.begin() + (2 * seed * stride_), seed_states_.begin() + (2 * (seed + 1) * stride_));
      track.steps.reserve(4);
      track.steps.assign(2, {.detection = seeds_[seed], .probability = 1, .trust = 1});
    }
    accept(bid, scan, bid.bidder < grown ? tentative[bid.bidder] : tentative.back());
    if (bid.score > kPromising) {
      unclaimed[bid.detection] = 0;
    }
  }
  std::erase_if(tentative, [](const Track& track) { return !(track.steps.back().score >= kHopeless); });
}

}  // namespace fatrack::tracking
