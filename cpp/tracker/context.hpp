#pragma once

#include <memory>

#include "environment/persistence.hpp"
#include "environment/speed_prior.hpp"
#include "estimation/imm.hpp"
#include "tracker/options.hpp"
#include "tracker/track_store.hpp"

namespace fatrack::tracking {

// What is learnt of the scene, as one sensor sees it.
struct Environment {
  Background background;
  ClutterFeatures clutter_features;
  Persistence persistence;
  Population population;
  SpeedPrior speeds;
  // The tracks' samples so far, and the most evidence of coherence that one track has had.
  double samples = 0;
  double most_evidence = 0;
};

// The models and the memory that the tracker's steps share.
struct Context {
  explicit Context(TrackerOptions checked)
      : options(std::move(checked)),
        filter(options.motion, options.sensor),
        features(make_feature_model(options.feature)),
        environment{Background(options.background, filter.sensor()),
                    {},
                    {},
                    Population(options.population),
                    SpeedPrior(options.initiator.max_speed, filter.sensor())},
        store(filter.shape()) {}

  // These describe the step that leads up to scan `number`.
  void transition(Index number, Transition& step) const {
    filter.motion().transition(store.seconds_before(number), store.scan(number).period, step);
  }
  [[nodiscard]] TargetRates rates(Index number) const {
    const Population& population = environment.population;
    return store.has_known_tracks()
               ? population.known_rates()
               : population.rates(store.scan(number), store.seconds_before(number));
  }
  [[nodiscard]] FeatureScan samples(Index number) const {
    return {&store.scan(number), number, store.seconds_before(number), store.record(number).levels,
            &environment.clutter_features};
  }

  [[nodiscard]] bool follows_coherence() const {
    return options.feature.kind == FeatureKind::kLines;
  }

  TrackerOptions options;
  Imm filter;
  std::unique_ptr<FeatureModel> features;
  Environment environment;
  TrackStore store;
};

}  // namespace fatrack::tracking
