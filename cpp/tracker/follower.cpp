#include "tracker/follower.hpp"

#include <algorithm>
#include <utility>

#include "association/gating.hpp"
#include "tracker/extent.hpp"
#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

using Expectations = std::array<Expectation, kMaxModes>;

// Of the follower that this thread has in hand.
Expectations& expectations() {
  thread_local Expectations own;
  return own;
}

Sightings alone(const Sighting& sighting) {
  return {sighting.position, {sighting.detail, sighting.detail != nullptr ? 1U : 0U}};
}

// A squared distance: no body is taken to be larger than two of a jump's standard deviations.
// Unbounded, a jump would explain any newcomer to an empty scene. Chosen on the test scenes.
constexpr double kLargestJump = 4;

// A target that comes back may be seen by another of its parts.
void allow_for_a_jump(const Context& context, Mixture state) {
  constexpr double kJumpSize = 5;  // in noises, as on a real radar's moving target
  const double extent = context.has_clouds() ? context.options.extent : 0;
  for (int mode = 0; mode < state.modes(); ++mode) {
    for (Index axis = 0; axis < context.motion.axes(); ++axis) {
      state.mode(mode).covariance()[axis * (state.size() + 1)] +=
          square(kJumpSize * context.deviation) + square(extent);
    }
  }
}

// Makes it a target that has stood still since, and may now move as a new one would. Returns the
// chance of that: even for a target at rest, and less as it would have had to brake harder. It
// falls as Cauchy's density does, since a stop is beyond the motion model. A cloud fades because
// it has slowed down, so its last speed says nothing.
double stop(const Context& context, double pace, Mixture state) {
  const int size = state.size();
  const int axes = context.motion.axes();
  const StateVector variance = context.motion.variance_per_speed(pace);
  const double speed = context.speeds.typical_variance(context.speeds.weight());
  LocalGaussian room(size);
  const Gaussian still = room.view();
  collapse(state, still);
  double distance = 0;
  for (Index k = axes; k < size; ++k) {
    double& own = still.covariance()[k * (size + 1)];
    if (k < 2 * Index{axes}) {
      distance += square(still.mean()[k]) / (own + (context.motion.mean_drive() * square(pace)));
    }
    for (Index other = 0; other < size; ++other) {
      still.covariance()[k + (other * size)] = still.covariance()[other + (k * size)] = 0;
    }
    still.mean()[k] = 0;
    own = k < context.motion.target_size() ? speed * variance[k] : context.motion.wander_variance();
  }
  fill_modes(still, state);
  return context.has_clouds() ? 0.5 : std::pow(1 + distance, -(1 + axes) / 2.0) / 2;
}

}  // namespace

Follower::Follower(const Context& context, const Trajectory& path)
    : context_(&context),
      number_(path.first),
      state_(context.shape.length()),
      last_seen_(0),
      sensors_(context.channels.size()),
      heard_(context.has_memory ? context.channels.size() : 0),
      cloud_(path.takes[0].cloud) {
  if (path.head != nullptr) {
    resume(*path.head);
  } else {
    begin(path);
  }
  note_detection();
}

Follower::Follower(const Context& context, const Track& track, Index number)
    : context_(&context),
      number_(number),
      is_reversed_(true),
      known_from_(track.first()),
      state_(context.shape.length()),
      last_seen_(0),
      notes_(track.step(number).notes),
      sensors_(context.channels.size(), {.notes = notes_}),
      heard_(context.has_memory ? context.channels.size() : 0),
      cloud_(track.step(number).cloud) {
  std::ranges::copy(track.state(number).values(), state_.data());
  last_seen_ = state_;
}

void Follower::resume(const Track& track) {
  std::ranges::copy(track.state(number_).values(), state_.data());
  notes_ = track.step(number_).notes;
  agility_ = track.step(number_).agility;
  absence_ = track.step(number_).presence.absence;
  detections_ = track.step(number_).presence.hits;
  for (int sensor = 0; sensor < std::ssize(sensors_); ++sensor) {
    const Step& last = context_->store.last_step_of(sensor, track, number_);
    sensors_[sensor].presence = last.presence;
    sensors_[sensor].faintness = {.hits = last.presence.hits, .misses = last.presence.misses};
    sensors_[sensor].notes = last.notes;
    if (!track.memories.empty()) {
      heard_[sensor] = track.memories[sensor].settled;
    }
  }
}

void Follower::begin(const Trajectory& path) {
  const Take& first = path.takes[0];
  LocalGaussian start(context_->shape.size);
  const double speed_chance = start_state(*context_, path, start.view());
  fill_modes(start.view(), mixture());
  const Pairing pairing(*context_, number_);
  const int detection = first.assignment.detection;
  Subject subject{&notes_};
  if (context_->has_memory) {
    MemoryAt& heard = heard_[pairing.record().scan.sensor];
    heard.scan = number_;
    subject.memory = &heard.memory;
  }
  const double ratio = pairing.begin(detection, subject);
  own().notes = notes_;
  score_ = std::log(pairing.birth_ratio(detection) * ratio * speed_chance) + first.gain();
  is_born_ = true;
}

void Follower::note_detection() {
  last_seen_ = state_;
  seen_at_ = context_->store.scan(number_).time;
}

void Follower::predict() {
  const ScanRecord& record = context_->store.record(number_ += is_reversed_ ? -1 : 1);
  const Imm& filter = *record.filter;
  Transition back;
  if (is_reversed_) {
    context_->motion.transition(-context_->store.seconds_before(number_ + 1), record.scan.pace,
                                back);
  }
  const State before = state_;
  filter.predict(is_reversed_ ? back : record.transition, {before.data(), context_->shape},
                 mixture(), agility_);
  if (std::exchange(sensor_, record.scan.sensor) != record.scan.sensor) {
    tails_ = context_->tails(number_);
    rates_ = context_->rates(number_);
  }
  rates_.view = filter.view(state().mode(0));
  rates_.survival =
      context_->survival_at(context_->survival(number_), {before.data(), context_->shape});
}

void Follower::gate(std::vector<Edge>& edges) const {
  const Imm& filter = context_->filter(number_);
  Expectations expected;
  NoiseMatrix spread;
  if (cloud_) {
    spread = spread_of(*cloud_, filter, state().mode(0));
    for (int mode = 0; mode < state().modes(); ++mode) {
      filter.kalman().expect(state().mode(mode), spread, expected[mode]);
    }
  } else {
    filter.expect(state(), expected);
  }
  tracking::gate(context_->store.scan(number_), filter.kalman(), state(), expected, {},
                 context_->options.association.gate, edges);
}

Take Follower::offer(const Edge& edge, std::span<const Edge> free) const {
  Take take{{.detection = edge.detection}};
  if (cloud_) {
    take.cloud =
        std::make_shared<const Cloud>(lone_return(*context_, number_, edge, free, *cloud_));
  }
  return take;
}

// After a vanishing. Takes the likeliest way of coming back, if that is likelier than `usual`.
double Follower::weigh_return(const Take& taken, double detected, double usual) {
  const ScanRecord& record = context_->store.record(number_);
  const double chance = absence_ * rates_.view *
                        context_->returns.chance(record.scan.time - seen_at_, record.seconds_unseen,
                                                 record.scan.pace);
  std::array ways{state_, last_seen_};
  const double stopped = context_->options.moves.stop && context_->motion.axes() > 0
                             ? stop(*context_, record.scan.pace, {ways[1].data(), context_->shape})
                             : 0;
  Expectations expected;
  for (const bool has_jumped : {false, true}) {
    for (const bool is_still : {false, true}) {
      const Mixture way(ways[is_still ? 1 : 0].data(), context_->shape);
      if (has_jumped) {
        allow_for_a_jump(*context_, way);
      }
      record.filter->expect(way, expected);
      const double prior = (chance * (is_still ? stopped : 1 - stopped) / 2) +
                           (has_jumped && !is_still ? detected * tails_.share() : 0);
      const auto [distance, own] =
          record.filter->explain(way, expected, taken.sighting(record.scan), {});
      const double density = prior * own;
      if (density > usual && (is_still || !taken.assignment.follows_stop) &&
          !(has_jumped && distance > kLargestJump)) {
        usual = density;
        has_returned_ = true;
        has_stopped_ = is_still;
        std::ranges::copy(way.values(), state_.data());
      }
    }
  }
  return usual;
}

// An edge for its detection and one for the rival, where it has them, with their weights. Always to
// believe the likelier would push close neighbours apart.
std::span<Edge> Follower::weigh(const Take& taken, double chance, const Pairing& pairing,
                                const Subject& subject, std::array<Edge, 2>& room) {
  const Imm& filter = context_->filter(number_);
  const Scan& scan = pairing.record().scan;
  const Assignment& own = taken.assignment;
  Expectations& expected = expectations();
  size_t count = 0;
  if (own.detection >= 0 || own.rival_share > 0) {
    filter.expect(state(), expected);
  }
  if (own.detection >= 0) {
    Edge& edge = room[count++];
    std::tie(edge.distance, edge.peak) =
        filter.explain(state(), expected, taken.sighting(scan), tails_);
    edge.detection = own.detection;
    edge.peak *= chance;
    // Straight after a detection, and within the gate, a return is never the likelier.
    if (own.follows_stop || absence_ > 2 * (1 - rates_.survival) ||
        (absence_ > 0 && edge.distance > context_->options.association.gate)) {
      edge.peak = weigh_return(taken, chance, own.follows_stop ? 0 : edge.peak);
    }
    if (has_returned_) {
      filter.expect(state(), expected);
    }
    edge.peak *=
        (has_returned_ ? 1 : 1 - own.rival_share) * (taken.cloud ? std::exp(taken.gain()) : 1);
  }
  if (own.rival_share > 0 && !has_returned_) {
    Edge& edge = room[count++];
    std::tie(edge.distance, edge.peak) =
        filter.explain(state(), expected, scan.sighting(own.rival), tails_);
    edge.detection = own.rival;
    edge.peak *= chance * own.rival_share;
  }
  const std::span<Edge> edges(room.data(), count);
  pairing.weigh_evidence(subject, edges);
  // As in the filter, a target that is new, or just back, may be a false echo that lasts.
  const bool was_away =
      has_returned_ || (1 - absence_) * sensors_[scan.sensor].presence.visible < 0.5;
  detections_ = was_away ? 0 : detections_;
  double repeat = 0;
  if (!edges.empty() && !is_reversed_ && !context_->store.has_known_tracks() &&
      !Presence{.hits = detections_}.is_mature()) {
    const double scans = std::min((scan.time - seen_at_) / scan.period, 1e6);
    repeat = context_->channel(number_).persistence.probability(std::lround(scans));
  }
  for (Edge& edge : edges) {
    const double density = edge.peak * edge.feature_ratio * edge.attribute_ratio;
    edge.weight =
        std::clamp(likelihood_ratio(density, pairing.record().background[edge.detection], repeat),
                   kLeastDensity, Archive::kLargest);
  }
  return edges;
}

void Follower::correct(const Take& taken, std::span<const Edge> edges) {
  const Scan& scan = context_->store.scan(number_);
  if (taken.cloud && !edges.empty()) {
    const Edge only{.probability = edges[0].probability};
    context_->filter(number_).update(expectations(), alone(taken.sighting(scan)), {&only, 1},
                                     mixture());
  } else if (!edges.empty()) {
    context_->filter(number_).update(expectations(), scan.sightings(), edges, mixture());
  }
}

void Follower::take(const Take& taken) {
  const ScanRecord& record = context_->store.record(number_);
  const Pairing pairing(*context_, number_, is_reversed_);
  PerSensor& sensor = own();
  const TrackFacts facts{sensor.presence.visible, &tails_, state().mode(0), context_->motion.axes(),
                         context_->deviation};
  const bool is_heard =
      context_->has_memory && (is_reversed_ || number_ > heard_[record.scan.sensor].scan);
  const Evidence::Notes before = notes_;
  const Subject subject{&notes_, &before, &sensor.notes,
                        is_heard ? &heard_[record.scan.sensor].memory : nullptr, &facts};
  if (is_heard && !is_reversed_) {
    pairing.advance(*subject.memory);
  }
  pairing.predict(subject);

  Presence& presence = sensor.presence;
  TargetRates rates = rates_;
  const double usual = std::min(rates.detection, kMostDetection);
  if (!context_->store.has_known_tracks()) {
    rates.detection = sensor.faintness.detection(usual);
    rates.detection_scans = kNeverOutweighed;
  }
  presence.absence = absence_;
  presence.predict(rates);
  absence_ = presence.absence = is_reversed_ ? 0 : presence.absence;
  has_returned_ = has_stopped_ = false;
  const double covered = rates.merging * taken.assignment.overlap;
  const double chance =
      record.scan.is_silent ? 0 : presence.existence() * presence.detectability(rates);
  std::array<Edge, 2> room;
  const std::span<Edge> edges = weigh(taken, chance, pairing, subject, room);
  // A return rests on its detection, as a new track does on those that it was started from.
  const bool is_certain = has_returned_ || (taken.assignment.probability >= 1 && is_born_);
  const double missed = is_certain ? 0 : 1 - (chance * (1 - covered));
  double ratio = missed;
  for (const Edge& edge : edges) {
    ratio += edge.weight;
  }
  score_ += std::log(ratio);
  if (!record.scan.is_silent) {
    const double hit = 1 - (missed / ratio);
    const double in_view = presence.existence() * presence.visible * rates.view * (1 - covered);
    // Before it was found, it was probably fainter than it has been since.
    if (!is_reversed_ || number_ < known_from_) {
      sensor.faintness.update(usual, hit, is_certain ? 0 : in_view * (1 - rates.detection) / ratio);
    }
    presence.update(rates, hit, covered);
  }
  // The state is that of a target which exists.
  const double exists = is_certain ? ratio : ratio - absence_;
  for (Edge& edge : edges) {
    edge.probability = std::min(edge.weight / std::max(exists, kLeastDensity), 1.0);
  }
  absence_ = record.filter->sensor().only_refines() ? absence_ : presence.absence;
  correct(taken, edges);
  hit_ = edges.empty() ? 0 : edges[0].probability;
  detections_ += hit_;
  if (is_heard && !edges.empty()) {
    pairing.remember(edges[0].detection, hit_, *subject.memory);
  }
  pairing.update(subject, edges);
  sensor.notes = notes_;
  if (is_heard && is_reversed_) {
    pairing.advance(*subject.memory);
  }
  if (taken.assignment.detection >= 0) {
    cloud_ = taken.cloud;
    note_detection();
  }
}

// A target that was born may yet never have been one.
Presence Follower::presence() const {
  Presence presence = sensors_[context_->store.scan(number_).sensor].presence;
  presence.absence = absence_ + ((1 - absence_) * (is_born_ ? 1 / (1 + std::exp(score_)) : 0));
  return presence;
}

}  // namespace fatrack::tracking
