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
  } else if (taken.unnamed >= 0) {
    filter.update(store.scan(number).feature(taken.unnamed), taken.unnamed_probability);
  }
}

void catch_up(const TrackStore& store, const Track& track, Index sensor, Index last,
              CoherenceAt& echo) {
  for (Index number = std::max(echo.scan + 1, track.first()); number <= last; ++number) {
    if (store.scan(number).sensor == sensor) {
      echo.filter.advance(store.record(number).coherence_step);
      take_sample(store, track, number, echo.filter);
      echo.scan = number;
    }
  }
}

}  // namespace

const Coherence& predict_echo(const TrackStore& store, Track& track, Index number) {
  const ScanRecord& record = store.record(number);
  std::vector<Echo>& echoes = track.features.echoes;
  echoes.resize(std::max<Index>(std::ssize(echoes), record.scan.sensor + 1));
  CoherenceAt& echo = echoes[record.scan.sensor].running;
  if (echo.scan != record.last_look) {
    echo = echoes[record.scan.sensor].settled;
    catch_up(store, track, record.scan.sensor, number - 1, echo);
  }
  echo.filter.advance(store.record(number).coherence_step);
  echo.scan = number;
  return echo.filter;
}

void update_echo(const Context& context, Track& track, Index number) {
  constexpr double kPaceMemory = 0.97;
  Coherence& filter = track.features.echoes[context.store.scan(number).sensor].running.filter;
  take_sample(context.store, track, number, filter);
  Step& step = track.step(number);
  step.turn = filter.mean_turn();
  step.pace = kPaceMemory * context.store.last_look(track, number).pace;
  const ConstGaussian state = track.state(number).mode(0);
  const int axes = context.motion.axes();
  const double scale = context.store.scan(number).period / context.deviation;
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
    track.features.echoes.resize(context.channels.size());
    for (Index sensor = 0; sensor < std::ssize(context.channels); ++sensor) {
      catch_up(context.store, track, sensor, std::min(end, track.end()) - 1,
               track.features.echoes[sensor].settled);
    }
  });
}

void learn_coherence(Context& context) {
  const Index number = context.store.end_scan() - 1;
  for (const Track& track : context.store.tracks()) {
    if (track.is_confirmed() && track.spans(number) &&
        is_present(context.store.sample(track, number))) {
      context.channel(number).population.count_sample(track.newest().coherent);
      context.samples_taken += 1;
      context.most_evidence = std::max(context.most_evidence, track.features.evidence);
    }
  }
}

void archive_echoes(Context& context, Archive& archive) {
  archive.number("samples", context.samples_taken, 0);
  archive.number("most_evidence", context.most_evidence, 0);
  for (Track& track : context.store.tracks()) {
    archive.number("evidence", track.features.evidence, 0);
    track.features.echoes.resize(context.channels.size());
    for (Echo& echo : track.features.echoes) {
      for (CoherenceAt* at : {&echo.running, &echo.settled}) {
        archive.number("scan", at->scan, -1);
        at->filter.archive(archive);
      }
    }
  }
}

}  // namespace fatrack::tracking
