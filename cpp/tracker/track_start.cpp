#include "tracker/track_start.hpp"

#include <algorithm>

#include "association/gating.hpp"
#include "tracker/messages.hpp"

namespace fatrack::tracking {
namespace {

using Hold = TrackStore::Hold;

// The search for earlier detections stops once its log likelihood is this far below its best.
constexpr double kHopelessPast = 6;

// Filters a track's first scans, before `until`, taking its detections for certain.
void replay(const Context& context, Track& track, Index until) {
  const TrackStore& store = context.store;
  const Imm& filter = context.filter;
  const Index first = track.first();
  const int seed = track.step(first).detection();
  LocalGaussian start(filter.shape().size);
  SeedModel(filter, store.scan(first).period)
      .initiate(store.scan(first).position(seed),
                context.environment.speeds.mean_variance(speed_classes(context, track)),
                start.view());
  fill_modes(start.view(), track.state(first));
  Presence presence{.absence = 1 - context.environment.background.birth_probability(
                                       store.record(first).background[seed])};
  Transition step;
  std::array<Expectation, kMaxModes> expected;
  std::vector<Edge> edges;
  for (Index number = first; number < until; ++number) {
    Step& own = track.step(number);
    const Scan& scan = store.scan(number);
    const int detection = own.detection();
    own.scans_missed = own.looks_missed = 0;
    if (number > first) {
      const Mixture state = track.state(number);
      const TargetRates rates = context.rates(number);
      context.transition(number, step);
      filter.predict(step, track.state(number - 1), state);
      presence.predict_tentative(rates);
      double weight = 0;
      if (detection >= 0) {
        filter.expect(state, expected);
        for (int mode = 0; mode < state.modes(); ++mode) {
          edges.clear();
          filter.kalman().gate(expected[mode], scan.positions(), {&detection, 1}, kInfinity, edges);
          weight += edges.empty() ? 0 : state.weight(mode) * edges[0].likelihood();
        }
        weight *= presence.detection_odds(rates) / store.record(number).background[detection];
        edges.assign(1, {.detection = detection, .probability = 1});
        filter.update(expected, scan.positions(), edges, state);
      } else {
        own.scans_missed = track.step(number - 1).scans_missed + 1;
        own.looks_missed = track.step(number - 1).looks_missed + (scan.is_silent ? 0 : 1);
      }
      if (!scan.is_silent) {
        presence.update(rates, weight > 0 ? 1 / (1 + (1 / weight)) : 0);
      }
    }
    own.presence = presence;
  }
}

// The likeliest detection that a track could take at an earlier scan, given a message from its
// later ones. Its weight is its likelihood over the background's.
Edge look_back_for_detection(const Context& context, const Track& track, Index number,
                             ConstGaussian informed) {
  const ScanRecord& record = context.store.record(number);
  const Kalman& kalman = context.filter.kalman();
  Expectation expected;
  kalman.expect(informed, expected);
  std::vector<Edge> edges;
  gate(record.scan, kalman, expected, context.options.association.gate, edges);
  if (const Forecast forecast = track.features.at(number); forecast.is_set()) {
    context.features->weigh(context.samples(number), forecast, kFirstBelief, edges);
  }
  const int own = track.spans(number) ? track.step(number).detection() : -1;
  Edge best{.detection = -1};
  for (Edge& edge : edges) {
    edge.weight = edge.likelihood() * edge.feature_ratio / record.background[edge.detection];
    const Hold hold = context.store.holds(number)[edge.detection];
    const bool is_own =
        edge.detection == own && (hold == Hold::kTaken || number <= track.settled());
    if ((hold == Hold::kFree || is_own) && edge.weight > best.weight) {
      best = edge;
    }
  }
  return best;
}

}  // namespace

PerSpeed speed_classes(const Context& context, const Track& track) {
  const auto is_hit = [&](Index number) { return track.step(number).detection() >= 0; };
  const auto position = [&](Index number) {
    return context.store.scan(number).position(track.step(number).detection());
  };
  Index first = track.first();
  Index last = track.end() - 1;
  while (first < last && !is_hit(first)) {
    ++first;
  }
  while (first < last && !is_hit(last)) {
    --last;
  }
  const SpeedPrior& speeds = context.environment.speeds;
  if (first == last) {
    return speeds.weight();
  }
  SeedModel model(context.filter, context.store.scan(first).period);
  Transition step;
  for (Index number = first + 1; number <= last; ++number) {
    context.transition(number, step);
    model.advance(step);
  }
  return model.speed_classes(model.displacement(position(first), speeds), position(first),
                             position(last));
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
  std::ranges::reverse(path);
  Track& track = store.add_track();
  store.replace_past(track, path, newest + 1);
  store.settle(track, newest);
  replay(context, track, newest + 1);
  track.step(newest).presence = candidate.presence;
  if (!is_whole || path.size() == 1) {  // the candidate knows more than its path does
    fill_modes(candidate.state, track.state(newest));
  }
}

bool retrace(Context& context, Track& track, Index trusted) {
  // So much wider than the track's own state that only the message counts.
  constexpr double kVague = 1e4;
  TrackStore& store = context.store;
  const Kalman& kalman = context.filter.kalman();
  const int size = context.filter.shape().size;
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
      kalman.inform(informed.view(), store.scan(number).position(edge.detection),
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
    kalman.retrodict(step, context.filter.drive(near), message.view(), message.view());
  }
  path.resize(best_length);
  if (path.empty()) {
    if (track.step(trusted).detection() < 0) {
      return false;
    }
    path.push_back({trusted, track.step(trusted).detection()});
    ++trusted;
  }
  std::ranges::reverse(path);
  store.replace_past(track, path, trusted);
  const Presence newest = track.newest().presence;
  replay(context, track, track.end());
  track.step(track.end() - 1).presence = newest;
  return true;
}

}  // namespace fatrack::tracking
