#include "tracking/sweep.hpp"

#include <algorithm>
#include <atomic>
#include <utility>

#include "common/parallel.hpp"
#include "tracking/life_cycle.hpp"

namespace fatrack::tracking {
namespace {

constexpr Index kLookAhead = 3;
constexpr Index kCachedTracks = 128;

// The most likely edge that `allowed` accepts, if it is more likely than a miss.
template <class Allowed>
const Edge* best_edge(std::span<const Edge> edges, const Allowed& allowed) {
  const Edge* best = nullptr;
  double miss = 1;
  for (const Edge& edge : edges) {
    miss -= edge.probability;
    if ((best == nullptr || edge.probability > best->probability) && allowed(edge)) {
      best = &edge;
    }
  }
  return best != nullptr && best->probability > std::max(miss, 0.01) ? best : nullptr;
}

// An edge's probability with the features' say taken out, so that a fit cannot confirm itself.
double kinematic_probability(const Edge& chosen, std::span<const Edge> edges) {
  double total = 1;
  for (const Edge& edge : edges) {
    total += edge.probability * ((1 / edge.feature_ratio) - 1);
  }
  const double own = chosen.probability / chosen.feature_ratio;
  return own / std::max(total, own);
}

}  // namespace

Sweep::Sweep(const Settings& settings)
    : settings_(&settings),
      stride_(state_stride(settings.model)),
      kalman_(make_kalman(settings.model)) {}

Index Sweep::run(std::span<Track* const> tracks, const Scan& scan, Index number, double seconds,
                 const ClutterFeatures& clutter, bool scored) {
  tracks_ = tracks;
  scan_ = &scan;
  number_ = number;
  seconds_ = seconds;
  feature_power_ = clutter.mean_power();
  scored_ = scored;
  const Index count = std::ssize(tracks);
  kalman_->set_step(seconds);
  expected_.resize(std::max(expected_.size(), tracks.size()));
  peaks_.resize(count);
  if (settings_->feature == FeatureModel::kAugmented) {
    for (Track* track : tracks) {
      track->forecasts.resize(track->steps.size());
      track->forecasts.back() =
          predict_augmented(*settings_, feature_power_, seconds, track->augmented);
    }
  }
  const Weigher weigher(*settings_, scan, clutter, std::ranges::any_of(tracks, [&](Track* track) {
    return track->forecast(number).is_set();
  }));

  if (count > kCachedTracks) {
    scan.prefetch();
  }
  graph_.reset(scan.size());
  if (settings_->threads == 1 || count < 2 * kBlock) {
    gate_block(0, count, weigher, graph_);
  } else {
    blocks_.resize((count + kBlock - 1) / kBlock);
    parallel_for(count, kBlock, settings_->threads, [&](Index begin, Index end, int) {
      blocks_[begin / kBlock].reset(scan.size());
      gate_block(begin, end, weigher, blocks_[begin / kBlock]);
    });
    for (const Graph& block : blocks_) {
      graph_.append(block);
    }
  }
  if (settings_->association == Association::kNearest) {
    associator_.assign_nearest(graph_, settings_->bias, settings_->threshold);
  } else {
    associator_.marginalise(graph_);
  }
  choose_detections();
  std::atomic<Index> changed{0};
  parallel_for(count, kBlock, settings_->threads, [&](Index begin, Index end, int) {
    Index own = 0;
    // Backwards: the tracks gated last are still in the cache, and the first ones are needed next.
    for (Index m = end - 1; m >= begin; --m) {
      if (m - kLookAhead >= begin && count > kCachedTracks) {
        prefetch_track(m - kLookAhead, std::max(m - (2 * kLookAhead), begin));
      }
      own += finish_track(m) ? 1 : 0;
    }
    changed += own;
  });
  return changed;
}

// Each track's window lies elsewhere in memory, so the processor cannot guess what comes next.
void Sweep::prefetch_track(Index m, Index later) const {
  prefetch(&tracks_[later]->first);
  prefetch(&tracks_[later]->messages);
  const Model& model = settings_->model;
  const Expectation& expected = expected_[m];
  prefetch(expected.mean.data());
  prefetch(expected.whitener.data(), Index{model.measurement_size} * model.measurement_size);
  if (model.polar) {
    prefetch(expected.jacobian.data(), Index{model.measurement_size} * model.state_size);
  }
  const Track& track = *tracks_[m];
  const Index place = number_ - track.first;
  prefetch(&track.states[place * stride_], stride_);
  prefetch(&track.steps[place - 1], 2);
}

// What only the gate reads.
void Sweep::prefetch_evidence(const Track& track) const {
  const Index place = number_ - track.first;
  prefetch(&track.states[(place - 1) * stride_], stride_);
  if (place < std::ssize(track.forecasts)) {
    prefetch(&track.forecasts[place]);
  }
  if (!track.messages.empty()) {
    prefetch(&track.messages[place * stride_], stride_);
  }
}

void Sweep::gate_block(Index begin, Index end, const Weigher& weigher, Graph& graph) {
  std::array<double, size_t{kMaxState} * (kMaxState + 1)> informed;
  Expectation hindsight;
  for (Index m = begin; m < end; ++m) {
    if (m % kBlock == kBlock - 1) {
      poll_interrupt();
    }
    if (m + kLookAhead < end && std::ssize(tracks_) > kCachedTracks) {
      prefetch_track(m + kLookAhead, std::min(m + (2 * kLookAhead), end - 1));
      prefetch_evidence(*tracks_[m + kLookAhead]);
    }
    Track& track = *tracks_[m];
    double* state = track.state(number_, stride_);
    kalman_->predict(state - stride_, state);
    kalman_->expect(state, expected_[m]);
    // Later scans help to choose the detection. They never enter the update.
    const Expectation* judge = &expected_[m];
    if (!track.messages.empty() &&
        kalman_->combine(state, &track.messages[(number_ - track.first) * stride_],
                         informed.data())) {
      kalman_->expect(informed.data(), hindsight);
      judge = &hindsight;
    }
    peaks_[m] = judge->peak;
    scan_->gate(settings_->model, *kalman_, *judge, settings_->gate, graph.edges);
    graph.end_row(
        [&](const Edge& edge) { return scan_->roles[edge.detection] == Role::kReserved; });
    const Forecast forecast = track.forecast(number_);
    Step& step = track.step(number_);
    step.belief = forecast.is_set() ? predict_belief(track.step(number_ - 1).belief) : kFirstBelief;
    weigher.weigh(*judge, forecast, step.belief, graph.row(graph.rows() - 1));
  }
}

// Names one detection for each track, and no detection twice.
void Sweep::choose_detections() {
  favourite_.resize(tracks_.size());
  claim_.assign(scan_->size(), nullptr);
  for (Index m = 0; m < graph_.rows(); ++m) {
    if (const Edge* edge = favourite_[m] =
            best_edge(graph_.row(m), [](const Edge&) { return true; })) {
      const Edge*& claim = claim_[edge->detection];
      claim = claim == nullptr || edge->probability > claim->probability ? edge : claim;
    }
  }
  chosen_ = favourite_;
  for (Index m = 0; m < graph_.rows(); ++m) {
    if (chosen_[m] != nullptr && claim_[chosen_[m]->detection] != chosen_[m]) {
      chosen_[m] = best_edge(graph_.row(m),
                             [&](const Edge& edge) { return claim_[edge.detection] == nullptr; });
      if (chosen_[m] != nullptr) {
        claim_[chosen_[m]->detection] = chosen_[m];
      }
    }
  }
}

bool Sweep::finish_track(Index m) {
  Track& track = *tracks_[m];
  const std::span<const Edge> edges = graph_.row(m);
  const Edge* chosen = chosen_[m];
  kalman_->update(expected_[m], scan_->positions.data(), edges, track.state(number_, stride_));
  Step& step = track.step(number_);
  const int before = std::exchange(step.detection, chosen != nullptr ? chosen->detection : -1);
  step.probability = chosen != nullptr ? chosen->probability : 0;
  step.feature_ratio = chosen != nullptr ? chosen->feature_ratio : 1;
  step.trust = chosen != nullptr ? kinematic_probability(*chosen, edges) : 0;
  step.belief = update_belief(step.belief, edges);
  if (scored_) {
    const bool outbid =
        chosen == nullptr && std::ranges::any_of(edges, [&](const Edge& edge) {
          return claim_[edge.detection] != nullptr && edge.distance < settings_->gate / 4;
        });
    const double ratio = chosen != nullptr ? peaks_[m] * std::exp(-chosen->distance / 2) *
                                                 chosen->feature_ratio / scan_->clutter_density
                                           : 0;
    step.score = next_health(*settings_, track.step(number_ - 1).score, ratio, outbid);
  }
  if (settings_->feature == FeatureModel::kAugmented && chosen != nullptr &&
      is_present(scan_->features[chosen->detection])) {
    update_augmented(*settings_, feature_power_, seconds_, scan_->features[chosen->detection],
                     track.augmented);
    track.forecasts.back().fitted = track.augmented.value;
  }
  return step.detection != before;
}

void Sweep::unclaimed(std::vector<double>& probabilities) const {
  probabilities.assign(scan_->size(), 1);
  for (const Edge& edge : graph_.edges) {
    double& left = probabilities[edge.detection];
    left = claim_[edge.detection] != nullptr ? 0 : std::max(left - edge.probability, 0.0);
  }
}

}  // namespace fatrack::tracking
