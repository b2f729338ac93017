#include "tracker/scan_update.hpp"

#include <algorithm>
#include <atomic>

#include "association/gating.hpp"
#include "tracker/memories.hpp"

namespace fatrack::tracking {
namespace {

constexpr Index kCachedTracks = 128;
constexpr Index kLookAhead = 3;
// Less likely pairs name no detection, and are not offered to the paper's association.
constexpr double kLeastProbability = 0.01;

// A cut is tried where a death and a birth are at least this likely, by one scan's evidence.
constexpr double kLeastNewcomer = 1e-3;

// The most likely edge, if it is more likely than no detection.
const Edge* best_edge(std::span<const Edge> edges) {
  const Edge* best = nullptr;
  for (const Edge& edge : edges) {
    best = best == nullptr || edge.probability > best->probability ? &edge : best;
  }
  const double to_beat = std::max(1 - hit_probability(edges), kLeastProbability);
  return best != nullptr && best->probability > to_beat ? best : nullptr;
}

}  // namespace

ScanUpdate::ScanUpdate(Context& context)
    : context_(&context),
      modes_(context.shape.modes),
      filler_(kTracksWorthAThread, context.options.threads) {}

void ScanUpdate::weigh_tracks(Index number) {
  TrackStore& store = context_->store;
  tracks_.clear();
  for (Track& track : store.tracks()) {
    if (number >= store.first_open(track) && number < track.end()) {
      tracks_.push_back(&track);
    }
  }
  if (number % 8 == 0 || tracks_.size() > 16) {
    poll_interrupt();
  }
  store.reopen(number);
  filter_ = &context_->filter(number);
  channel_ = &context_->channel(number);
  views_.resize(tracks_.size());
  number_ = number;
  scan_ = &store.scan(number);
  pairing_ = {*context_, number};
  holds_ = store.holds(number);
  rates_ = context_->rates(number);
  tails_ = context_->tails(number);
  if (!store.has_known_tracks()) {
    const std::vector<double>& background = store.record(number).background;
    least_background_ = background.empty() ? 1 : std::ranges::min(background);
  }
  expected_.resize(std::max(expected_.size(), tracks_.size() * modes_));
  if (std::ssize(tracks_) > kCachedTracks) {
    scan_->prefetch();
  }
  graph_.reset(scan_->size());
  filler_.add_rows(graph_, std::ssize(tracks_), [&](Index m, Graph& graph) {
    prefetch_track(m + kLookAhead);
    weigh_track(m, graph);
  });
}

// Each track's window lies elsewhere in memory, so the processor cannot guess what comes next.
void ScanUpdate::prefetch_track(Index m) const {
  if (std::ssize(tracks_) <= kCachedTracks || m + kLookAhead >= std::ssize(tracks_)) {
    return;
  }
  prefetch(reinterpret_cast<const char*>(tracks_[m + kLookAhead]), sizeof(Track));
  Track& track = *tracks_[m];
  const Index number = number_;
  for (const Index scan : {number - 1, number}) {
    const std::span<const double> state = track.state(scan).values();
    prefetch(state.data(), std::ssize(state));
    prefetch(&track.step(scan));
  }
  if (track.has_messages()) {
    prefetch(track.message(number).values().data(), std::ssize(track.message(number).values()));
  }
  if (const Forecast* forecast = pairing_.record().forecast_of(track)) {
    prefetch(forecast);
  }
  if (!track.memories.empty()) {
    prefetch(&track.memories[scan_->sensor].running);
  }
}

void ScanUpdate::weigh_track(Index m, Graph& graph) {
  const Index number = number_;
  Track& track = *tracks_[m];
  Step& step = track.step(number);
  step.agility = track.step(number - 1).agility;
  filter_->predict(pairing_.record().transition, track.state(number - 1), track.state(number),
                   step.agility);
  filter_->expect(track.state(number), expected(m));
  if (const PaperFeatures paper = paper_features(); paper.is_recursive()) {
    paper.predict(pairing_.record().tick, context_->store.seconds_before(number),
                  track.forecasts.of(scan_->sensor));
  }
  views_[m] = filter_->view(track.state(number).mode(0));
  step.presence = context_->store.presence_before(track, number);
  if (track.is_confirmed()) {
    TargetRates here = rates_;
    here.survival = context_->survival_at(rates_.survival, track.state(number - 1));
    step.presence.predict(here);
  } else {
    step.presence.predict_tentative(rates_);
  }
  const double odds = step.presence.detection_odds(rates(m));
  if (track.is_confirmed() || !only_refines()) {
    gate_track(m, odds, graph);
  }
  for (const Edge& edge : graph.open_row()) {
    pairing_.prefetch(edge.detection);
  }
  const double repeat = last_look(track).presence.is_mature() || context_->store.has_known_tracks()
                            ? 0
                            : channel_->persistence.probability(last_look(track).scans_missed + 1);
  TrackSubject subject(*context_, pairing_, track, number, tails_);
  pairing_.weigh(subject.predict(), odds, repeat, graph.open_row());
  if (needs_marginals()) {
    graph.drop_from_open_row([](const Edge& edge) { return !(edge.weight >= 0); });
  }
}

// Only such a track is believed to jump.
bool ScanUpdate::is_established(const Track& track) const {
  return track.is_confirmed() && last_look(track).presence.is_mature();
}

void ScanUpdate::gate_track(Index m, double odds, Graph& graph) {
  const AssociationOptions& options = context_->options.association;
  Track& track = *tracks_[m];
  if (!track.has_messages() || !gate_with_hindsight(track, graph.edges)) {
    const Tails tails = is_established(track) ? tails_ : Tails();
    const double limit =
        options.is_gate_given
            ? options.gate
            : tails.gate(options.gate, odds * expected(m)[0].peak / least_background_);
    gate(*scan_, filter_->kalman(), track.state(number_), expected(m), tails, limit, graph.edges);
  }
  graph.drop_from_open_row(
      [&](const Edge& edge) { return holds_[edge.detection] == TrackStore::Hold::kPinned; });
}

// Later scans help to choose the detection. They never enter the update.
bool ScanUpdate::gate_with_hindsight(Track& track, std::vector<Edge>& edges) const {
  const Kalman& kalman = filter_->kalman();
  const ConstMixture state = track.state(number_);
  LocalGaussian informed(state.size());
  collapse(state, informed.view());
  if (!kalman.combine(informed.view(), track.message(number_), informed.view())) {
    return false;
  }
  Expectation expected;
  kalman.expect(informed.view(), expected);
  gate(*scan_, kalman, expected, context_->options.association.gate, edges);
  return true;
}

void ScanUpdate::marginalise() {
  if (!context_->options.sums_likelihood) {
    associator_.marginalise(graph_, context_->options.threads);
    return;
  }
  std::vector<double> weights;
  std::ranges::transform(graph_.edges, std::back_inserter(weights), &Edge::weight);
  associator_.marginalise(graph_, context_->options.threads);
  context_->log_likelihood += associator_.log_partition(graph_, weights);
  for (Index m = 0; !scan_->is_silent && m < std::ssize(tracks_); ++m) {
    context_->log_likelihood -=
        std::log1p(tracks_[m]->step(number_).presence.detection_odds(rates(m)));
  }
}

void ScanUpdate::associate() {
  if (needs_marginals()) {
    marginalise();
  }
  if (is_nearest()) {
    assign_nearest();
  }
  choose_detections();
}

void ScanUpdate::assign_nearest() {
  const bool has_forecasts = std::ranges::any_of(tracks_, [&](const Track* track) {
    const Forecast* forecast = pairing_.record().forecast_of(*track);
    return forecast != nullptr && forecast->is_set();
  });
  const PaperFeatures paper = paper_features();
  nearest_.reset(graph_.detections);
  for (Index m = 0; m < std::ssize(tracks_); ++m) {
    const Forecast* forecast = pairing_.record().forecast_of(*tracks_[m]);
    for (Edge edge : graph_.row(m)) {
      if (!needs_marginals() || (edge.probability > kLeastProbability &&
                                 edge.distance <= context_->options.association.gate)) {
        const double feature =
            has_forecasts ? paper.log_likelihood(forecast, scan_->feature(edge.detection)) : 0;
        edge.weight = std::max(
            -1e300, std::log(edge.peak * edge.attribute_ratio) - (edge.distance / 2) + feature);
        edge.probability = 0;
        nearest_.edges.push_back(edge);
      }
    }
    nearest_.end_row();
  }
  const AssociationOptions& options = context_->options.association;
  associator_.assign_nearest(nearest_, options.bias, options.threshold);
}

// Names one detection for each track, and no detection twice.
void ScanUpdate::choose_detections() {
  const Index count = std::ssize(tracks_);
  const Graph& graph = deciding();
  chosen_.resize(count);
  claim_.assign(graph.detections, nullptr);
  held_.assign(graph.detections, 0);
  for (Index m = 0; m < count; ++m) {
    if (const Edge* edge = chosen_[m] = best_edge(graph.row(m))) {
      const Edge*& claim = claim_[edge->detection];
      claim = claim == nullptr || edge->probability > claim->probability ? edge : claim;
    }
    for (const Edge& edge : graph_.row(m)) {
      held_[edge.detection] += edge.probability;
    }
  }
  // Among close neighbours no one pair is likely, though each detection is surely one of theirs.
  std::vector<std::pair<const Edge*, Index>> left;
  for (Index m = 0; m < count; ++m) {
    if (chosen_[m] != nullptr && claim_[chosen_[m]->detection] == chosen_[m]) {
      continue;
    }
    chosen_[m] = nullptr;
    const double miss = 1 - hit_probability(graph.row(m));
    for (const Edge& edge : graph.row(m)) {
      if (edge.probability > kLeastProbability &&
          (edge.probability > miss || (miss < 0.5 && held_[edge.detection] > 0.5))) {
        left.emplace_back(&edge, m);
      }
    }
  }
  std::ranges::stable_sort(left, {}, [](const auto& pair) { return -pair.first->probability; });
  for (const auto& [edge, m] : left) {
    if (chosen_[m] == nullptr && claim_[edge->detection] == nullptr) {
      claim_[edge->detection] = chosen_[m] = edge;
    }
  }
}

void ScanUpdate::unclaimed(std::vector<double>& probabilities) const {
  probabilities.resize(graph_.detections);
  for (Index k = 0; k < graph_.detections; ++k) {
    const double by_name = claim_[k] == nullptr ? 1 : 0;
    probabilities[k] = needs_marginals() ? associator_.unclaimed(k) : by_name;
  }
}

Index ScanUpdate::update_tracks(bool is_new) {
  std::atomic<Index> changed{0};
  parallel_for(std::ssize(tracks_), kTracksWorthAThread, context_->options.threads,
               [&](Index begin, Index end, int) {
                 Index own = 0;
                 for (Index m = begin; m < end; ++m) {
                   prefetch_track(m + kLookAhead);
                   own += update_track(m, is_new) ? 1 : 0;
                 }
                 changed += own;
               });
  return changed;
}

// The probability that the target lies too close to another track's detection to be told from it.
double ScanUpdate::overlap(std::span<const Edge> edges) const {
  constexpr double kResolutionCells = 3;  // assumed
  const double volume = kResolutionCells * filter_->sensor().cell_volume();
  double clear = 1;
  for (const Edge& edge : edges) {
    if (const double others = std::min(held_[edge.detection] - edge.probability, 1.0);
        others > kLeastProbability) {
      clear *= 1 + (others * std::expm1(-volume * edge.likelihood()));
    }
  }
  return 1 - clear;
}

void ScanUpdate::update_presence(Index m, double near) {
  Step& step = tracks_[m]->step(number_);
  const std::span<const Edge> edges = graph_.row(m);
  const double covered = rates_.merging * near;
  const double hit = std::min(hit_probability(edges), 1.0);
  const Presence before = step.presence;
  step.presence.update(rates(m), hit, covered);
  step.outlier = 0;
  const double lost = kMergeChance * near;
  step.merging = static_cast<float>(
      near > 0 ? std::log1p(lost * (chosen_[m] != nullptr ? -1 : before.detection_odds(rates(m))))
               : 0);
  if (only_refines()) {
    step.presence.absence = before.absence;
  }
  for (const Edge& edge : edges) {
    step.outlier += static_cast<float>(edge.probability * tails_.posterior(edge.distance));
  }
}

// The rival is another track's detection if there is one to doubt, and else a free one.
void ScanUpdate::note_doubts(Index m, double absence, Assignment& assignment) const {
  const Edge* chosen = chosen_[m];
  const double least = kLeastProbability * (chosen != nullptr ? chosen->weight : 1);
  // Lines and messages only confirm the choices that they were made from, so a doubt outlasts them.
  const Assignment& before = tracks_[m]->step(number_).assignment();
  assignment.rival = before.rival != assignment.detection ? before.rival : before.detection;
  std::pair best(assignment.rival >= 0 && claim_[assignment.rival] != nullptr, 0.0);
  for (const Edge& edge : graph_.row(m)) {
    const std::pair own(claim_[edge.detection] != nullptr, edge.weight);
    if (&edge != chosen && own > best &&
        (own.first ? edge.weight > least : edge.probability > kLeastProbability)) {
      best = own;
      assignment.rival = edge.detection;
      assignment.rival_share = static_cast<float>(
          chosen != nullptr ? edge.probability / (edge.probability + chosen->probability)
                            : !own.first);
    }
  }
  assignment.may_be_newcomer =
      chosen != nullptr && absence * pairing_.mean_birth_probability(chosen->detection) >
                               kLeastNewcomer * chosen->weight;
}

bool ScanUpdate::update_track(Index m, bool is_new) {
  const Index number = number_;
  Track& track = *tracks_[m];
  Step& step = track.step(number);
  if (is_new) {
    track.prefetch_room();
  }
  const double absence = step.presence.absence;
  double near = 0;
  if (!context_->store.has_known_tracks() && !scan_->is_silent) {
    near = overlap(graph_.row(m));
    update_presence(m, near);
  }
  const std::span<Edge> edges = deciding().row(m);
  if (const double existence = step.presence.existence(); !is_nearest() && existence < 1) {
    // The state is that of a target which exists.
    const double total = std::max({existence, hit_probability(edges), 1e-300});
    for (Edge& edge : edges) {
      edge.probability /= total;
    }
  }
  filter_->update(expected(m), scan_->sightings(), edges, track.state(number));

  Assignment assignment;
  if (const Edge* edge = chosen_[m]) {
    assignment = {edge->detection, edge->probability, kinematic_probability(*edge, edges),
                  edge->feature_ratio};
    if (const PaperFeatures paper = paper_features(); paper.is_recursive()) {
      paper.update(scan_->feature(edge->detection), context_->store.seconds_before(number),
                   track.forecasts.of(scan_->sensor));
    }
  } else if (context_->has_memory && !edges.empty()) {
    const Edge& best = *std::ranges::max_element(edges, {}, &Edge::probability);
    assignment.unnamed = best.detection;
    assignment.unnamed_probability = static_cast<float>(best.probability);
  }
  step.count_misses(track.step(number - 1), last_look(track), assignment.detection < 0, views_[m],
                    scan_->is_silent);
  assignment.overlap = static_cast<float>(near);
  if (!is_nearest()) {
    note_doubts(m, absence, assignment);
  }
  const bool has_changed = assignment.detection != step.detection();
  context_->store.assign(track, number, assignment);
  TrackSubject(*context_, pairing_, track, number, tails_).update(edges);
  if (is_new && context_->has_memory) {
    track.feature_evidence = std::max(track.feature_evidence + feature_evidence(edges), 0.0);
  }
  return has_changed;
}

}  // namespace fatrack::tracking
