#pragma once

#include <deque>
#include <memory>

#include "environment/body_classes.hpp"
#include "environment/persistence.hpp"
#include "environment/places.hpp"
#include "environment/scenery.hpp"
#include "environment/speed_prior.hpp"
#include "tracker/options.hpp"
#include "tracker/track_store.hpp"

namespace fatrack::tracking {

// One sensor, and what is learnt of the scene as it sees it.
struct Channel {
  Channel(const TrackerOptions& options, const ChannelOptions& own);

  MeasurementVector offsets{};        // which all of its filters read
  std::shared_ptr<const Imm> filter;  // in the pose that the settings give
  Background background;
  Evidence evidence;
  Persistence persistence;
  Population population;
  Places entries;  // where its targets are first detected
  // These two are for clouds alone.
  BodyClasses bodies;
  Scenery scenery;
};

// What a move was to gain, and by how much the score of all the tracks then rose.
struct MoveMade {
  const char* name;
  double gain;
  double rise;
};

// The models and the memory that the tracker's steps share.
struct Context {
  explicit Context(TrackerOptions checked);

  [[nodiscard]] std::shared_ptr<const Imm> filter_for(const Scan& scan) const;

  // These describe scan `number`, or the step that leads up to it.
  [[nodiscard]] const Imm& filter(Index number) const { return *store.record(number).filter; }
  [[nodiscard]] const Kalman& kalman(Index number) const { return filter(number).kalman(); }
  [[nodiscard]] Channel& channel(Index number) { return channels[store.scan(number).sensor]; }
  [[nodiscard]] const Channel& channel(Index number) const {
    return channels[store.scan(number).sensor];
  }
  [[nodiscard]] const Transition& transition(Index number) const {
    return store.record(number).transition;
  }
  [[nodiscard]] double survival(Index number) const {
    return store.has_known_tracks() ? 1
                                    : channel(number).population.survival(
                                          store.scan(number), store.seconds_before(number));
  }
  [[nodiscard]] TargetRates rates(Index number) const;
  // A target's chance of living through a scan from this state, given that of the scene's mean.
  [[nodiscard]] double survival_at(double mean, ConstMixture state) const {
    return exits.places().is_in_use() ? std::pow(mean, exits.places().ratio(place_of(state)))
                                      : mean;
  }
  [[nodiscard]] Places::Place place_of(ConstMixture state) const;
  [[nodiscard]] Tails tails(Index number) const;
  // Below this, a track gets its id.
  [[nodiscard]] double most_absence() const { return most_absence_; }
  [[nodiscard]] bool locates(Index number) const { return filter(number).sensor().locates(); }

  // Whether tracks start from crossings alone, so that some of them are mirror images or ghosts.
  [[nodiscard]] bool has_only_crossings() const {
    return !store.has_known_tracks() && std::ranges::none_of(channels, [](const Channel& own) {
      return own.filter->sensor().locates();
    });
  }
  [[nodiscard]] bool has_clouds() const { return !std::isnan(options.extent); }
  // See EvidenceList::archive.
  [[nodiscard]] auto each_evidence() {
    return
        [this](const auto& visit) { std::ranges::for_each(channels, visit, &Channel::evidence); };
  }

  TrackerOptions options;
  Motion motion;
  MixtureShape shape;
  std::deque<Channel> channels;
  double deviation;  // the noise, in metres, of the first sensor that measures a length
  SpeedPrior speeds;
  Exits exits;
  Returns returns;
  TrackStore store;
  // Whether any sensor's evidence is in use, and whether it keeps a memory.
  bool has_evidence;
  bool has_memory;
  // The tracks' samples so far, and the most evidence of coherence that one track has had.
  double samples_taken = 0;
  double most_evidence = 0;
  double log_likelihood = 0;  // see TrackerOptions
  Index moves_taken = 0;
  std::vector<MoveMade> moves_made;

 private:
  double most_absence_;
};

}  // namespace fatrack::tracking
