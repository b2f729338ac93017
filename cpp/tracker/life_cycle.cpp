#include "tracker/life_cycle.hpp"

#include "tracker/hindsight.hpp"
#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

// The probability that a target was there, given that it is absent at the next scan.
double died_next(const Presence& presence, const TargetRates& rates) {
  const double died = presence.existence() * (1 - rates.survival);
  return died > 0 ? died / (died + presence.absence) : 0;
}

// A target is likelier to be found at the first look than later, but so is a false echo that lasts.
// So that helps a track to its id only once it has outlasted those.
bool deserves_an_id(const Context& context, const Track& track) {
  const Presence& presence = track.newest().presence;
  const double help = presence.is_mature() ? 0 : context.store.record(track.first()).residents;
  double doubt = presence.absence * (1 + help);
  if (const SharedCloud& cloud = track.newest().cloud) {
    doubt += std::exp(cloud->scenery) + std::exp(cloud->multipath);
  }
  return doubt <= context.most_absence();
}

void learn_death(Context& context, const Track& track) {
  for (Channel& channel : context.channels) {
    channel.population.count_death();
  }
  context.returns.count_vanishing();
  if (track.first() < track.end()) {
    context.exits.add(context.place_of(track.state(track.last_detection(track.end()))));
  }
}

}  // namespace

bool is_lost(const Context& context, const Track& track) {
  const LifeCycleOptions& options = context.options.life_cycle;
  const double existence = track.newest().presence.existence();
  if (options.max_misses > 0 && track.newest().scans_missed >= options.max_misses) {
    return true;
  }
  const double least = options.max_misses > 0 ? 0 : options.deletion;
  return !(existence >= (track.is_confirmed() ? least : options.tentative_deletion));
}

void learn_birth(Context& context, const Track& track) {
  const Trajectory path = trajectory_of(context, track);
  const double resident = Pairing(context, path.first).resident_chance();
  for (Channel& channel : context.channels) {
    channel.population.count_birth(1 - resident);
    channel.persistence.count_birth();
  }
  context.speeds.learn(speed_classes(context, path, std::ssize(path.takes)));
  if (path.head != nullptr) {
    return;
  }
  Channel& channel = context.channel(path.first);
  const Sensor& sensor = context.filter(path.first).sensor();
  const double cell = sensor.cell_volume() / channel.background.volume();
  channel.entries.add(Pairing(context, path.first).place_of(path.takes[0].assignment.detection),
                      [&](const Places::Site& site) {
                        return cell * std::pow(site.variance, sensor.size() / 2.0);
                      });
}

void confirm_and_delete(Context& context, Registration& registration) {
  TrackStore& store = context.store;
  bool has_ended = false;
  Hindsight hindsight(context);
  for (Index m = 0; m < std::ssize(store.tracks()); ++m) {
    Track& track = store.tracks()[m];
    if (track.has_ended()) {
      continue;
    }
    if (is_lost(context, track)) {
      store.end_track(track, track.is_confirmed() ? end_of_likely_detections(context, track) : 0);
      if (track.is_confirmed()) {
        learn_death(context, track);
      }
      has_ended = true;
    } else if (!track.is_confirmed() && deserves_an_id(context, track)) {
      poll_interrupt();
      if (hindsight.link(m) || registration.offer(track)) {
        has_ended = true;
      } else {
        store.confirm(track);
        learn_birth(context, track);
      }
    }
  }
  if (has_ended) {
    store.remove_ended();
  }
}

void learn_population(Context& context, double unclaimed) {
  const Index number = context.store.end_scan() - 1;
  const TargetRates rates = context.rates(number);
  Population& population = context.channel(number).population;
  double alive = 0;
  for (const Track& track : context.store.tracks()) {
    prefetch_ahead(context.store.tracks(), track, number);
    prefetch_ahead(context.store.tracks(), track, number - 1);
    if (!track.is_confirmed() || track.has_ended() || track.first() == number) {
      continue;
    }
    alive += track.newest().presence.existence();
    population.count_outlier(track.newest().outlier);
    population.weigh_merging(track.newest().merging);
    constexpr Index kScansAVisit = 16;  // a sample is enough
    if ((track.id() + number) % kScansAVisit == 0 && track.newest().detection() >= 0) {
      context.exits.visit(context.place_of(track.state(number)));
    }
    if (track.newest().detection() >= 0) {
      const Step& before = context.store.last_look(track, number);
      const double returned = (1 - before.presence.visible) * rates.returning;
      const double stayed = before.presence.visible * (1 - rates.hiding);
      population.count_detection(before.looks_missed,
                                 before.looks_missed > 0 ? returned / stayed : 0);
    }
  }
  population.count_scan(unclaimed, alive * context.store.record(number).seconds_unseen);
}

Index end_of_likely_detections(const Context& context, const Track& track) {
  const Index begin = std::max(track.first(), track.reported_from);
  // Unless the target is surely there now, suppose that it has gone.
  constexpr double kSurelyThere = 0.995;
  const Presence& newest = track.newest().presence;
  double smoothed =
      newest.existence() >= kSurelyThere ? 1 : died_next(newest, context.rates(track.end() - 1));
  for (Index number = track.end() - 1; number >= begin; --number) {
    if (smoothed >= 0.5 && track.step(number).detection() >= 0) {
      return number + 1;
    }
    if (number > begin) {
      smoothed +=
          (1 - smoothed) * died_next(track.step(number - 1).presence, context.rates(number));
    }
  }
  return begin;
}

}  // namespace fatrack::tracking
