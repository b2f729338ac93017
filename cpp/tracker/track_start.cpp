#include "tracker/track_start.hpp"

#include <algorithm>

#include "association/gating.hpp"
#include "tracker/messages.hpp"

namespace fatrack::tracking {
namespace {

using Hold = TrackStore::Hold;

// The search for earlier detections stops once its log likelihood is this far below its best.
constexpr double kHopelessPast = 6;

// The likeliest detection that a track could take at an earlier scan, given a message from its
// later ones. Its weight is its likelihood over the background's.
Edge look_back_for_detection(const Context& context, const Track& track, Index number,
                             ConstGaussian informed) {
  const ScanRecord& record = context.store.record(number);
  const Kalman& kalman = context.kalman(number);
  Expectation expected;
  kalman.expect(informed, expected);
  std::vector<Edge> edges;
  gate(record.scan, kalman, expected, context.options.association.gate, edges);
  Evidence::Notes notes = track.newest().notes;
  const Subject subject{.notes = &notes, .forecast = record.forecast_of(track)};
  const Pairing pairing(context, number);
  pairing.predict(subject);
  pairing.weigh(subject, 1, 0, edges);
  const int own = track.spans(number) ? track.step(number).detection() : -1;
  Edge best{.detection = -1};
  for (const Edge& edge : edges) {
    const Hold hold = context.store.holds(number)[edge.detection];
    const bool is_own =
        edge.detection == own && (hold == Hold::kTaken || number <= track.settled());
    if ((hold == Hold::kFree || is_own) && edge.weight > best.weight) {
      best = edge;
    }
  }
  return best;
}

// A track's first and last detections that give a position, and the time between them.
struct Ends {
  Sighting first;
  Measurement last;
  SeedModel model;
};

std::optional<Ends> ends_of(const Context& context, const Track& track, Index most_scans) {
  const auto is_hit = [&](Index number) {
    return track.step(number).detection() >= 0 && context.locates(number);
  };
  const auto sighting = [&](Index number) {
    return context.store.scan(number).sighting(track.step(number).detection());
  };
  Index first = track.first();
  while (first < track.end() - 1 && !is_hit(first)) {
    ++first;
  }
  Index last = first + std::min(track.end() - 1 - first, most_scans);
  while (first < last && !is_hit(last)) {
    --last;
  }
  if (first == last) {
    return std::nullopt;
  }
  SeedModel model(context.filter(first), context.store.scan(first).pace);
  Transition step;
  for (Index number = first + 1; number <= last; ++number) {
    context.transition(number, step);
    model.advance(step, context.filter(number));
  }
  return Ends{sighting(first), sighting(last).position, model};
}

Sighting first_sighting(const Context& context, const Track& track) {
  constexpr Index kScansToUnfold = 12;
  const Index first = track.first();
  if (context.filter(first).sensor().folded_axis() >= 0 && context.locates(first)) {
    if (const std::optional<Ends> ends = ends_of(context, track, kScansToUnfold)) {
      return ends->model.unfolded(ends->first, ends->last);
    }
  }
  return context.store.sighting(track, first);
}

}  // namespace

double take_for_certain(const Context& context, Index number, const Track& taker,
                        ConstMixture before, Mixture state, Presence& presence,
                        const Subject& subject) {
  const Imm& filter = context.filter(number);
  const ScanRecord& record = context.store.record(number);
  TargetRates rates = context.rates(number);
  Transition step;
  context.transition(number, step);
  filter.predict(step, before, state);
  rates.view = filter.view(state.mode(0));
  presence.predict_tentative(rates);
  const Pairing pairing(context, number);
  pairing.predict(subject);
  if (record.scan.is_silent) {
    return 1;
  }
  const double detected = presence.detectability(rates);
  const int detection = taker.spans(number) ? taker.step(number).detection() : -1;
  double ratio = 0;
  if (detection >= 0) {
    const Sighting taken = context.store.sighting(taker, number);
    const Sightings alone{taken.position, {taken.detail, taken.detail != nullptr ? 1U : 0U}};
    const Edge only{.probability = 1};
    std::array<Expectation, kMaxModes> expected;
    thread_local std::vector<Edge> edges;
    filter.expect(state, expected);
    for (int mode = 0; mode < state.modes(); ++mode) {
      edges.clear();
      filter.kalman().gate(expected[mode], alone, {&only.detection, 1}, kInfinity, edges);
      ratio += edges.empty() ? 0 : state.weight(mode) * edges[0].likelihood();
    }
    edges.assign(1, {.detection = detection, .peak = ratio, .probability = 1});
    pairing.weigh(subject, 1, 0, edges);
    ratio = edges[0].weight;
    pairing.update(subject, edges);
    filter.update(expected, alone, {&only, 1}, state);
  }
  const double weight = ratio * presence.detection_odds(rates);
  presence.update(rates, weight > 0 ? 1 / (1 + (1 / weight)) : 0);
  return detection >= 0 ? detected * ratio : 1 - detected;
}

void replay(const Context& context, Track& track, Index from, Index end) {
  const TrackStore& store = context.store;
  if (from == track.first()) {
    Step& own = track.step(from);
    LocalGaussian start(context.shape.size);
    SeedModel(context.filter(from), store.scan(from).pace)
        .initiate(first_sighting(context, track),
                  context.speeds.mean_variance(speed_classes(context, track)), start.view());
    fill_modes(start.view(), track.state(from));
    const Pairing pairing(context, from);
    own.presence = {.absence =
                        1 - pairing.birth_probability(
                                own.detection(), pairing.begin(own.detection(), {&own.notes}))};
    own.scans_missed = own.looks_missed = 0;
    ++from;
  }
  for (Index number = from; number < end; ++number) {
    const Step& before = track.step(number - 1);
    Step& own = track.step(number);
    own.presence = store.presence_before(track, number);
    take_for_certain(context, number, track, track.state(number - 1), track.state(number),
                     own.presence,
                     {&own.notes, &before.notes, &store.last_look(track, number).notes});
    own.count_misses(before, store.last_look(track, number), own.detection() < 0,
                     context.filter(number).view(track.state(number).mode(0)),
                     store.scan(number).is_silent);
  }
}

void restart_from(Context& context, Track& track, std::span<const DetectionId> path, Index until) {
  const Presence newest = track.newest().presence;
  context.store.replace_past(track, path, until);
  replay(context, track, track.first(), track.end());
  track.step(track.end() - 1).presence = newest;
}

PerSpeed speed_classes(const Context& context, const Track& track) {
  const std::optional<Ends> ends = ends_of(context, track, track.end());
  if (!ends) {
    return context.speeds.weight();
  }
  return ends->model.speed_classes(ends->model.displacement(ends->first, context.speeds),
                                   ends->first, ends->last);
}

void start_track(Context& context, const Initiator::Promoted& candidate) {
  TrackStore& store = context.store;
  const Index newest = store.end_scan() - 1;
  if (store.holds(newest)[candidate.detection] != Hold::kFree) {
    return;
  }
  std::vector<DetectionId> path{{newest, candidate.detection}};
  bool is_whole = true;
  for (DetectionId at = path[0];;) {
    const Link link = store.record(at.scan).links[at.detection];
    at = {at.scan - link.scans_back, link.detection};
    if (link.scans_back == 0 || at.scan < store.first_open_scan()) {
      is_whole = false;
      break;
    }
    if (store.holds(at.scan)[at.detection] == Hold::kFree) {
      path.push_back(at);
    }
    if (link.is_first) {
      break;
    }
  }
  while (path.size() > 1 && !context.locates(path.back().scan)) {
    path.pop_back();
    is_whole = false;
  }
  std::ranges::reverse(path);
  Track& track = store.add_track();
  store.replace_past(track, path, newest + 1);
  store.settle(track, newest);
  replay(context, track, track.first(), track.end());
  track.step(newest).presence = candidate.presence;
  if (candidate.notes != nullptr) {
    track.step(newest).notes = *candidate.notes;
  }
  if (!is_whole || path.size() == 1) {  // the candidate knows more than its path does
    LocalGaussian known(context.shape.size);
    std::ranges::copy(candidate.state.values(), known.view().values().begin());
    context.filter(newest).sensor().align(track.state(newest).mode(0).mean(), known.view().mean());
    fill_modes(known.view(), track.state(newest));
  }
}

bool retrace(Context& context, Track& track, Index trusted) {
  // So much wider than the track's own state that only the message counts.
  constexpr double kVague = 1e4;
  const TrackStore& store = context.store;
  const int size = context.shape.size;
  LocalGaussian message(size);
  LocalGaussian informed(size);
  std::ranges::fill(message.view().values(), 0);
  for (Index number = track.end() - 1; number >= trusted; --number) {
    pass_back(context, track, number, message.view(), message.view());
  }
  std::vector<DetectionId> path;
  size_t best_length = 0;
  double score = 0;
  double best_score = 0;
  Presence presence = track.step(trusted).presence;
  presence.absence = 0;
  presence.visible = 1;
  Transition step;
  for (Index number = trusted - 1;
       number >= store.first_open_scan() && score > best_score - kHopelessPast; --number) {
    const Kalman& kalman = context.kalman(number);
    const ConstMixture near = track.state(std::max(number, track.first()));
    collapse(near, informed.view());
    for (double& value : informed.view().covariance()) {
      value *= kVague;
    }
    if (!kalman.combine(informed.view(), message.view(), informed.view())) {
      break;
    }
    const TargetRates rates = context.rates(number);
    presence.predict_tentative(rates);
    const double detected = presence.detectability(rates);
    const Edge edge = look_back_for_detection(context, track, number, informed.view());
    if (const double odds = edge.weight * detected / (1 - detected); odds > 1) {
      path.push_back({number, edge.detection});
      kalman.inform(informed.view(), store.scan(number).sighting(edge.detection),
                    square(1 / (1 + (1 / odds))), message.view());
      score += std::log(edge.weight * detected);
      presence.update(rates, 1);
      best_length = score > best_score ? path.size() : best_length;
      best_score = std::max(best_score, score);
    } else if (!store.scan(number).is_silent) {
      score += std::log(1 - detected);
      presence.update(rates, 0);
    }
    context.transition(number, step);
    kalman.retrodict(step, context.filter(number).drive(near), message.view(), message.view());
  }
  path.resize(best_length);
  while (!path.empty() && !context.locates(path.back().scan)) {
    path.pop_back();
  }
  if (path.empty()) {
    if (track.step(trusted).detection() < 0 || !context.locates(trusted)) {
      return false;
    }
    path.push_back({trusted, track.step(trusted).detection()});
    ++trusted;
  }
  std::ranges::reverse(path);
  restart_from(context, track, path, trusted);
  return true;
}

}  // namespace fatrack::tracking
