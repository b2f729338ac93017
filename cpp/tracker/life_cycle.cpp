#include "tracker/life_cycle.hpp"

#include "tracker/look_back.hpp"
#include "tracker/recapture.hpp"
#include "tracker/report.hpp"
#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

// confirm_score is the log likelihood ratio that would confirm a track whose first detection had
// these odds of being a target. The default of 9 then asks for an existence of 0.995.
constexpr double kNominalBirthOdds = 1.0 / 40;

// The probability that a target was there, given that it is absent at the next scan.
double died_next(const Presence& presence, const TargetRates& rates) {
  const double died = presence.existence() * (1 - rates.survival);
  return died > 0 ? died / (died + presence.absence) : 0;
}

void find_start(Context& context, Track& track) {
  if (context.options.hindsight.earlier_detections && look_back(context, track)) {
    context.store.settle(track, track.end() - 1);
  }
  track.reported_from = track.first();
  while (track.reported_from < track.end() - 1 && track.step(track.reported_from).detection() < 0) {
    ++track.reported_from;
  }
  track.withheld = {};
  withhold_final(context, track);
}

void confirm(Context& context, Track& track) {
  context.store.confirm(track);
  find_start(context, track);
  track.is_new = true;
  for (Channel& channel : context.channels) {
    channel.population.count_birth();
    channel.persistence.count_birth();
  }
  context.speeds.learn(speed_classes(context, track));
}

}  // namespace

void confirm_and_delete(Context& context, Registration& registration) {
  const LifeCycleOptions& options = context.options.life_cycle;
  TrackStore& store = context.store;
  const double most_absence = 1 / (1 + (kNominalBirthOdds * std::exp(options.confirm_score)));
  bool has_ended = false;
  Recapture recapture(context);
  for (Track& track : store.tracks()) {
    if (track.has_ended()) {
      continue;
    }
    const Step& step = track.newest();
    const bool is_lost = options.max_misses > 0 && step.scans_missed >= options.max_misses;
    if (is_lost || !(step.presence.existence() >=
                     (track.is_confirmed() ? options.deletion : options.tentative_deletion))) {
      if (track.is_confirmed()) {
        for (Channel& channel : context.channels) {
          channel.population.count_death();
        }
      }
      store.end_track(track, track.is_confirmed() ? end_of_likely_detections(context, track)
                                                  : store.first_open_scan());
      has_ended = true;
    } else if (!track.is_confirmed() && step.presence.absence <= most_absence) {
      poll_interrupt();
      if ((context.options.hindsight.recapture && recapture.offer(track)) ||
          registration.offer(track)) {
        has_ended = true;
      } else {
        confirm(context, track);
      }
    }
  }
  if (has_ended) {
    store.remove_ended();
  }
}

void look_back_again(Context& context, Index end) {
  for (Track& track : context.store.tracks()) {
    if (track.is_new && track.first() < end) {
      track.is_new = false;
      if (!track.has_ended()) {
        poll_interrupt();
        find_start(context, track);
      }
    }
  }
}

void learn_population(Context& context, double unclaimed) {
  const Index number = context.store.end_scan() - 1;
  const TargetRates rates = context.rates(number);
  Population& population = context.channel(number).population;
  double alive = 0;
  for (const Track& track : context.store.tracks()) {
    if (!track.is_confirmed() || track.has_ended() || track.first() == number) {
      continue;
    }
    alive += track.newest().presence.existence();
    population.count_outlier(track.newest().outlier);
    if (track.newest().detection() >= 0) {
      const Step& before = context.store.last_look(track, number);
      const double returned = (1 - before.presence.visible) * rates.returning;
      const double stayed = before.presence.visible * (1 - rates.hiding);
      population.count_detection(before.looks_missed,
                                 before.looks_missed > 0 ? returned / (returned + stayed) : 0);
    }
  }
  population.count_scan(unclaimed, alive * context.store.record(number).seconds_unseen);
}

Index end_of_likely_detections(const Context& context, const Track& track) {
  const Index begin = std::max(track.first(), context.store.first_open_scan());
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
