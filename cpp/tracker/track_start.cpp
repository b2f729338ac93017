#include "tracker/track_start.hpp"

#include <algorithm>

#include "tracker/account.hpp"

namespace fatrack::tracking {
namespace {

using Hold = TrackStore::Hold;

// A track's first and last detections that give a position, and the time between them.
struct Ends {
  Sighting first;
  Measurement last;
  SeedModel model;
};

std::optional<Ends> ends_of(const Context& context, const Trajectory& path, Index most_scans) {
  const auto is_hit = [&](Index number) { return path.has_hit(number) && context.locates(number); };
  const auto sighting = [&](Index number) {
    return context.store.scan(number).sighting(path.at(number).assignment.detection);
  };
  const Index first = path.first;
  Index last = is_hit(first) ? std::min(path.end() - 1, first + most_scans) : first;
  while (first < last && !is_hit(last)) {
    --last;
  }
  if (first == last) {
    return std::nullopt;
  }
  SeedModel model(context.filter(first), context.store.scan(first).pace);
  for (Index number = first + 1; number <= last; ++number) {
    model.advance(context.transition(number), context.filter(number));
  }
  return Ends{sighting(first), sighting(last).position, model};
}

PerSpeed classes_of(const Context& context, const std::optional<Ends>& ends) {
  return ends ? ends->model.speed_classes(ends->model.displacement(ends->first, context.speeds),
                                          ends->first, ends->last)
              : context.speeds.weight();
}

}  // namespace

PerSpeed speed_classes(const Context& context, const Trajectory& path, Index scans) {
  return classes_of(context, ends_of(context, path, scans));
}

double start_state(const Context& context, const Trajectory& path, Gaussian state) {
  const Scan& scan = context.store.scan(path.first);
  const Imm& filter = context.filter(path.first);
  const std::optional<Ends> ends = ends_of(context, path, kScansToStart);
  const PerSpeed classes = classes_of(context, ends);
  const double speed = path.is_provisional && ends && ends->model.seconds() > 0
                           ? context.speeds.mean_variance(classes)
                           : context.speeds.typical_variance(classes);
  SeedModel(filter, scan.pace)
      .initiate(ends && filter.sensor().folded_axis() >= 0
                    ? ends->model.unfolded(ends->first, ends->last)
                    : path.takes[0].sighting(scan),
                speed, state);
  // By Bayes's rule, the evidence is that in one class, times its prior over its posterior.
  const Index likeliest = std::ranges::max_element(classes) - classes.begin();
  return std::min(context.speeds.weight()[likeliest] / classes[likeliest], 1.0);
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
  Trajectory whole{.first = path.back().scan, .is_provisional = true};
  whole.takes.resize(newest + 1 - whole.first);
  for (const auto& [scan, detection] : path) {
    whole.takes[scan - whole.first] = {{.detection = detection, .probability = 1, .trust = 1}};
  }
  Track& track = store.add_track();
  adopt(context, track, Account(context, std::move(whole)));
  store.settle(track, newest);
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

}  // namespace fatrack::tracking
