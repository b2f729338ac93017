#pragma once

#include <deque>
#include <memory>

#include "environment/persistence.hpp"
#include "environment/speed_prior.hpp"
#include "tracker/options.hpp"
#include "tracker/track_store.hpp"

namespace fatrack::tracking {

// One sensor, and what is learnt of the scene as it sees it.
struct Channel {
  Channel(const TrackerOptions& options, const ChannelOptions& own);

  std::shared_ptr<const Imm> filter;  // in the pose that the settings give
  Background background;
  ClutterFeatures clutter_features;
  Persistence persistence;
  Population population;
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
  void transition(Index number, Transition& step) const {
    motion.transition(store.seconds_before(number), store.scan(number).pace, step);
  }
  [[nodiscard]] TargetRates rates(Index number) const {
    const Population& population = channel(number).population;
    return store.has_known_tracks()
               ? population.known_rates()
               : population.rates(store.scan(number), store.seconds_before(number));
  }
  [[nodiscard]] FeatureScan samples(Index number) const {
    return {&store.scan(number), number, store.seconds_before(number), store.record(number).levels,
            &channel(number).clutter_features};
  }
  [[nodiscard]] bool locates(Index number) const { return filter(number).sensor().locates(); }

  [[nodiscard]] bool has_clouds() const { return !std::isnan(options.extent); }
  [[nodiscard]] bool follows_coherence() const {
    return options.feature.kind == FeatureKind::kLines;
  }
  // Outside a track there is one filter for an echo, so it must be one sensor's.
  [[nodiscard]] bool follows_one_echo() const {
    return follows_coherence() && channels.size() == 1;
  }

  TrackerOptions options;
  Motion motion;
  MixtureShape shape;
  std::unique_ptr<FeatureModel> features;
  std::deque<Channel> channels;
  double deviation;  // the noise, in metres, of the first sensor that measures a length
  SpeedPrior speeds;
  TrackStore store;
  // The tracks' samples so far, and the most evidence of coherence that one track has had.
  double samples_taken = 0;
  double most_evidence = 0;
  double log_likelihood = 0;  // see TrackerOptions
};

}  // namespace fatrack::tracking
