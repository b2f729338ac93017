#include "tracker/report.hpp"

#include <tuple>

#include "tracker/life_cycle.hpp"

namespace fatrack::tracking {
namespace {

// Low enough that a track which coasts for a few scans does not flicker.
constexpr double kLeastShownExistence = 0.1;

// A coasting track is reported on time while its existence is above this.
constexpr double kProbablyThere = 0.95;

// These have left the cache. Asked for together, they come back together.
void fetch(const Context& context, const Track& track, Index begin, Index end) {
  for (Index number = begin; number < end; ++number) {
    prefetch(track.state(number).values().data(), context.shape.length());
    prefetch(&track.step(number));
  }
  for (Index number = begin; number < end; ++number) {
    if (const int detection = track.step(number).detection(); detection >= 0) {
      context.store.scan(number).prefetch_detection(detection);
    }
  }
}

void reserve(const Context& context, Index more, Piece& piece) {
  piece.entries.reserve(piece.entries.size() + more);
  piece.states.reserve(piece.entries.capacity() * context.shape.length());
}

void append(const Context& context, const Track& track, Index begin, Index end, Piece& piece) {
  const TrackStore& store = context.store;
  if (begin >= end) {
    return;
  }
  reserve(context, end - begin, piece);
  for (Index number = begin; number < end; ++number) {
    const Step& step = track.step(number);
    const ScanRecord& record = store.record(number);
    const Scan& scan = record.scan;
    const Forecast* own = record.forecast_of(track);
    const Forecast forecast = own != nullptr ? *own : Forecast{};
    const Complex sample = store.sample(track, number);
    const bool is_hit = step.detection() >= 0;
    const bool has_lines = forecast.is_set() && number > track.settled();
    Reading reading{.feature_used = has_lines};
    if (context.has_evidence) {
      context.channels[scan.sensor].evidence.report(scan, step.notes, reading);
    }
    piece.entries.push_back(
        {.row = is_hit ? scan.row(step.detection()) : -1,
         .time = scan.time,
         .existence = step.presence.existence(),
         .reading = reading,
         .range = is_hit ? record.filter->sensor().range(scan.position(step.detection())) : kNaN,
         .sample = sample,
         .feature = is_present(forecast.fitted) ? forecast.fitted : sample,
         .sensor = scan.sensor,
         .site = scan.pose.position,
         .cloud = step.cloud});
    const std::span<const double> state = track.state(number).values();
    piece.states.insert(piece.states.end(), state.begin(), state.end());
  }
}

}  // namespace

void report_final(Context& context, Index end, Index oldest, Report& report) {
  const TrackStore& store = context.store;
  if (end <= store.first_open_scan()) {
    return;
  }
  // While the sensor is silent there is no telling, and its next report is already at hand.
  const bool can_tell = !store.scan(store.end_scan() - 1).is_silent;
  const Index before = std::ssize(report);
  report.resize(before + store.tracks().size());
  for_each_track(context.store.tracks(), context.options.threads, [&](Track& track, Index m) {
    if (!track.is_confirmed()) {
      return;
    }
    const bool is_there =
        store.has_known_tracks() ||
        (can_tell && !track.has_ended() && track.newest().presence.existence() >= kProbablyThere);
    Index begin = std::max(track.first(), track.reported_from);
    const Index likely =
        is_there || track.has_ended() ? track.end() : end_of_likely_detections(context, track);
    while (track.is_new && begin < likely && track.step(begin).detection() < 0) {
      ++begin;
    }
    const Index stop = std::min(end, likely);
    Piece& piece = report[before + m];
    if (stop > begin) {
      piece = std::exchange(track.withheld, {});
      fetch(context, track, begin, stop);
      append(context, track, begin, stop, piece);
      track.is_new = false;
      track.reported_from = stop;
    }
    piece.id = track.id();
    if (const Index dropped = std::min(oldest, track.end());
        !track.is_new && dropped > track.reported_from) {
      append(context, track, std::max(begin, stop), dropped, track.withheld);
      track.reported_from = dropped;
    }
  });
}

Snapshot report_newest(const Context& context, bool has_tentative) {
  std::vector<std::tuple<std::int64_t, const Track*, double>> shown;
  std::int64_t tentative = 0;
  for (const Track& track : context.store.tracks()) {
    prefetch_ahead(context.store.tracks(), track, context.store.end_scan() - 1);
    if (!(track.is_confirmed() || has_tentative) || track.has_ended() ||
        context.store.end_scan() == 0) {
      continue;
    }
    const double existence =
        context.channel(track.end() - 1).population.shown_existence(track.newest().presence);
    if (existence >= kLeastShownExistence) {
      shown.emplace_back(track.is_confirmed() ? track.id() : --tentative, &track, existence);
    }
  }
  std::ranges::sort(shown);
  Snapshot newest;
  reserve(context, std::ssize(shown), newest.all);
  for (size_t k = 0; k < shown.size(); ++k) {
    constexpr size_t kAhead = 4;
    if (k + kAhead < shown.size()) {
      const Track& later = *std::get<1>(shown[k + kAhead]);
      fetch(context, later, later.end() - 1, later.end());
    }
    const auto [id, track, existence] = shown[k];
    newest.ids.push_back(id);
    append(context, *track, track->end() - 1, track->end(), newest.all);
    newest.all.entries.back().existence = existence;
  }
  return newest;
}

}  // namespace fatrack::tracking
