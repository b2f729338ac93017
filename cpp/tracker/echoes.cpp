#include "tracker/echoes.hpp"

namespace fatrack::tracking {
namespace {

// 1 for a Doppler that is surely 0, falling to 0 within a bin.
double standing_still(Complex turn) {
  constexpr double kBin = 2 * kPi / kDopplerBins;
  return turn.real() > 0 ? std::min(4 * turn.real(), 1.0) *
                               std::clamp(2 - (2 * std::abs(turn.imag()) / kBin), 0.0, 1.0)
                         : 0;
}

void take_sample(const TrackStore& store, const Track& track, Index number, Coherence& filter) {
  if (const Assignment& taken = track.step(number).assignment(); taken.detection >= 0) {
    filter.update(store.sample(track, number), taken.probability);
  }
}

void catch_up(const TrackStore& store, const Track& track, Index last, CoherenceAt& echo) {
  for (Index number = std::max(echo.scan + 1, track.first()); number <= last; ++number) {
    echo.filter.advance(store.record(number).coherence_step);
    take_sample(store, track, number, echo.filter);
    echo.scan = number;
  }
}

}  // namespace

const Coherence& predict_echo(const TrackStore& store, Track& track, Index number) {
  CoherenceAt& echo = track.features.running;
  if (echo.scan != number - 1) {
    echo = track.features.settled;
    catch_up(store, track, number - 1, echo);
  }
  echo.filter.advance(store.record(number).coherence_step);
  echo.scan = number;
  return echo.filter;
}

void update_echo(const Context& context, Track& track, Index number) {
  constexpr double kPaceMemory = 0.97;
  Coherence& filter = track.features.running.filter;
  take_sample(context.store, track, number, filter);
  Step& step = track.step(number);
  step.turn = filter.mean_turn();
  step.pace = kPaceMemory * track.step(number - 1).pace;
  const ConstGaussian state = track.state(number).mode(0);
  const int axes = context.filter.motion().axes();
  const double scale = context.store.scan(number).period / context.filter.sensor().deviation(0);
  for (int k = axes; k < 2 * axes; ++k) {
    const double doubt = std::sqrt(state.covariance()[Index{k} * (state.size() + 1)]);
    step.pace = std::max(step.pace, scale * (std::abs(state.mean()[k]) - doubt));
  }
}

double static_clutter_chance(Complex turn, double pace) {
  // At this pace a track moves by its noise while a static echo's coherence builds up.
  constexpr double kMoving = 0.05;
  return standing_still(turn) * std::min(pace / kMoving, 1.0);
}

void discount_static_echoes(const Step& before, std::span<Edge> edges) {
  const double kept = 1 - static_clutter_chance(before.turn, before.pace);
  for (Edge& edge : edges) {
    edge.feature_ratio = 1 + (kept * (edge.feature_ratio - 1));
    edge.coherence_ratio = static_cast<float>(1 + (kept * (edge.coherence_ratio - 1)));
  }
}

void settle_echoes(Context& context, Index end) {
  for_each_track(context.store.tracks(), context.options.threads, [&](Track& track, Index) {
    catch_up(context.store, track, std::min(end, track.end()) - 1, track.features.settled);
  });
}

void learn_coherence(Context& context) {
  Environment& environment = context.environment;
  const Index number = context.store.end_scan() - 1;
  for (const Track& track : context.store.tracks()) {
    if (track.is_confirmed() && track.spans(number) &&
        is_present(context.store.sample(track, number))) {
      environment.population.count_sample(track.newest().coherent);
      environment.samples += 1;
      environment.most_evidence = std::max(environment.most_evidence, track.features.evidence);
    }
  }
}

void archive_echoes(Context& context, Archive& archive) {
  archive.number("samples", context.environment.samples, 0);
  archive.number("most_evidence", context.environment.most_evidence, 0);
  for (Track& track : context.store.tracks()) {
    archive.number("evidence", track.features.evidence, 0);
    for (CoherenceAt* echo : {&track.features.running, &track.features.settled}) {
      archive.number("scan", echo->scan, -1);
      echo->filter.archive(archive);
    }
    for (Index number = track.first(); number < track.end(); ++number) {
      archive.number("coherent", track.step(number).coherent, 0, 1);
      archive.number("pace", track.step(number).pace, 0);
      archive.any("turn", track.step(number).turn);
    }
  }
}

}  // namespace fatrack::tracking
