#include "tracking/engine.hpp"

#include <algorithm>
#include <atomic>
#include <utility>

#include "common/parallel.hpp"
#include "common/require.hpp"

namespace fatrack::tracking {
namespace {

Settings validated(Settings settings) {
  settings.validate();
  return settings;
}

// Calls task(track, its place), on threads if there are many.
template <class Tracks, class Task>
void for_each_track(Tracks& tracks, int threads, const Task& task) {
  constexpr Index kWorthAThread = 128;
  parallel_for(std::ssize(tracks), kWorthAThread, threads, [&](Index begin, Index end, int) {
    for (Index m = begin; m < end; ++m) {
      task(tracks[m], m);
    }
  });
}

}  // namespace

Engine::Engine(Settings settings)
    : settings_(validated(std::move(settings))),
      stride_(state_stride(settings_.model)),
      sweep_(settings_),
      life_cycle_(settings_, memory_) {}

void Engine::set_known_tracks(std::span<const double> means, std::span<const double> covariances) {
  const Index size = settings_.model.state_size;
  require(memory_.scans.empty() && !memory_.known_tracks,
          "known tracks are set once, before any scan");
  require(std::ssize(covariances) == std::ssize(means) * size, "each mean needs one covariance");
  memory_.known_tracks = true;
  for (Index m = 0; m < std::ssize(means) / size; ++m) {
    Track& track = memory_.tracks.emplace_back();
    track.id = memory_.next_id++;
    track.resize(1, stride_);
    track.steps[0].belief = kFirstBelief;
    std::copy_n(&means[m * size], size, track.states.data());
    std::copy_n(&covariances[m * size * size], size * size, track.states.data() + size);
  }
}

void Engine::add_scans(std::span<const double> times, std::span<const std::int64_t> starts,
                       std::span<const double> positions, std::span<const Complex> features) {
  constexpr Index kWorthAThread = 512;
  const Model& model = settings_.model;
  const Index width = model.measurement_size;
  const Index count = std::ssize(times);
  double latest = memory_.scans.empty() ? -kInfinity : memory_.scans.back().time;
  for (Index k = 0; k < count; ++k) {
    require(std::isfinite(times[k]) && times[k] > std::exchange(latest, times[k]),
            "scan times must be finite and increasing");
    require(starts[k + 1] - starts[k] <= kMaxDetections,
            "a scan may hold at most 100000 detections");
  }
  require(
      std::ranges::all_of(positions.subspan(starts[0] * width, (starts[count] - starts[0]) * width),
                          [](double value) { return std::isfinite(value); }),
      "positions must be finite");
  // Each thread sorts a scan of its own.
  std::vector<Scan> ready;
  for (Index first = 0; first < count; first += std::ssize(ready)) {
    const bool is_large = starts[first + 1] - starts[first] >= kWorthAThread;
    ready.resize(is_large ? std::min<Index>(settings_.threads, count - first) : 1);
    parallel_for(std::ssize(ready), 1, settings_.threads, [&](Index begin, Index end, int) {
      for (Index k = begin; k < end; ++k) {
        const Index from = starts[first + k];
        const Index size = starts[first + k + 1] - from;
        ready[k].time = times[first + k];
        ready[k].fill(model, positions.subspan(from * width, size * width),
                      features.subspan(from, size), memory_.next_row + from - starts[first]);
        ready[k].index(model, ready.size() > 1 ? 1 : settings_.threads);
      }
    });
    for (Scan& scan : ready) {
      add_scan(std::exchange(scan, {}));
    }
  }
}

void Engine::add_scan(Scan sorted) {
  const Model& model = settings_.model;
  const Index number = memory_.end_scan();
  Scan& scan = memory_.scans.emplace_back(std::move(sorted));
  memory_.next_row += scan.size();

  const bool learn_density = std::isnan(settings_.clutter_density);
  const bool learn_features = settings_.feature != FeatureModel::kNone;
  unclaimed_.assign(scan.size(), 1);
  if (learn_features) {
    memory_.clutter_features.place(scan, settings_.threads);
  }
  // The floor keeps likelihood ratios finite where there is no clutter at all.
  scan.clutter_density = std::max(
      learn_density ? memory_.clutter_density.density(model) : settings_.clutter_density, 1e-150);
  if (number > 0) {
    for_each_track(memory_.tracks, settings_.threads, [&](Track& track, Index) {
      if (!track.ended) {
        track.resize(number + 1 - track.first, stride_);
      }
    });
    filter_scan(number);
    if (learn_density || learn_features || !memory_.known_tracks) {
      sweep_.unclaimed(unclaimed_);
    }
  }
  if (!memory_.known_tracks) {
    life_cycle_.run(unclaimed_);
  }
  if (learn_density || !memory_.known_tracks) {  // also to tell why no track starts
    memory_.clutter_density.learn(model, scan, unclaimed_);
  }
  if (learn_features) {
    memory_.clutter_features.learn(scan, unclaimed_);
  }
}

Index Engine::filter_scan(Index number) {
  if (number % 8 == 0 || memory_.tracks.size() > 16) {
    poll_interrupt();
  }
  active_.clear();
  for (Track& track : memory_.tracks) {
    if (number > std::max(track.settled, track.first) && number < track.end()) {
      active_.push_back(&track);
    }
  }
  const Scan& scan = memory_.scan(number);
  return sweep_.run(active_, scan, number, memory_.step_seconds(number), memory_.clutter_features,
                    !memory_.known_tracks);
}

void Engine::read_samples(std::span<Complex> samples, std::span<double> trust,
                          std::span<Complex> fitted) const {
  const Index columns = std::ssize(memory_.scans);
  for_each_track(memory_.tracks, settings_.threads, [&](const Track& track, Index m) {
    for (Index column = 0; column < columns; ++column) {
      const Index place = (m * columns) + column;
      const Index number = memory_.first_scan + column;
      const bool exists = number >= track.first && number < track.end();
      samples[place] = exists ? memory_.sample(track, number) : kMissing;
      trust[place] = exists ? track.step(number).trust : 0;
      fitted[place] = exists ? track.forecast(number).fitted : kMissing;
    }
  });
}

void Engine::set_forecasts(Index columns, std::span<const Complex> fitted,
                           std::span<const Complex> mean, std::span<const double> variance) {
  require(
      settings_.feature == FeatureModel::kBatch || settings_.feature == FeatureModel::kPredictive,
      "this method takes no forecasts");
  std::atomic<bool> changed = forecasts_changed_;
  for_each_track(memory_.tracks, settings_.threads, [&](Track& track, Index m) {
    const bool was_aided = std::exchange(track.rescued, false) || track.has_forecasts();
    const Index skipped = track.first - memory_.first_scan;
    track.forecasts.resize(std::max<Index>(columns - skipped, 0));
    for (Index k = 0; k < std::ssize(track.forecasts); ++k) {
      const Index place = (m * columns) + skipped + k;
      track.forecasts[k] = {fitted[place], mean[place], variance[place]};
    }
    if (!changed && (was_aided || track.has_forecasts())) {
      changed = true;
    }
  });
  forecasts_changed_ = changed;
}

Index Engine::refilter() {
  if (!std::exchange(forecasts_changed_, false)) {
    return 0;
  }
  Index changed = 0;
  if (settings_.feature == FeatureModel::kPredictive) {
    send_messages_back(settings_, memory_);
    changed = 2 * std::ssize(memory_.scans) * restore_identities(settings_, memory_);
  }
  for (Index number = std::max(memory_.final_scans, memory_.first_scan + 1);
       number < memory_.end_scan(); ++number) {
    changed += filter_scan(number);
  }
  for (Track& track : memory_.tracks) {
    track.messages.clear();
  }
  return changed;
}

Piece Engine::piece_of(const Track& track, Index begin, Index end) const {
  Piece piece{.id = track.id, .entries = {}, .states = {}};
  if (begin >= end) {
    return piece;
  }
  piece.entries.reserve(end - begin);
  for (Index number = begin; number < end; ++number) {
    const Scan& scan = memory_.scan(number);
    const int detection = track.step(number).detection;
    const Forecast forecast = track.forecast(number);
    const Complex sample = memory_.sample(track, number);
    piece.entries.push_back({.row = detection >= 0 ? scan.rows[detection] : -1,
                             .time = scan.time,
                             .sample = sample,
                             .feature = is_present(forecast.fitted) ? forecast.fitted : sample,
                             .feature_used = forecast.is_set() && number > track.settled});
  }
  piece.states.assign(track.states.begin() + ((begin - track.first) * stride_),
                      track.states.begin() + ((end - track.first) * stride_));
  return piece;
}

void Engine::finalise(Index end, Index keep, Report& report) {
  end = std::clamp(end, memory_.final_scans, memory_.end_scan());
  const Index before = std::ssize(report);
  report.resize(before + memory_.tracks.size());
  for_each_track(memory_.tracks, settings_.threads, [&](const Track& track, Index m) {
    report[before + m] =
        piece_of(track, std::max(track.first, memory_.final_scans), std::min(track.end(), end));
  });
  memory_.final_scans = end;
  std::erase_if(memory_.tracks,
                [&](const Track& track) { return track.ended && track.end() <= end; });
  // The last reported scan stays: the next re-filtering starts from its states.
  keep = std::max(std::min(keep, end - 1), memory_.first_scan);
  for (std::vector<Track>* group : memory_.groups()) {
    for_each_track(*group, settings_.threads,
                   [&](Track& track, Index) { track.forget_before(keep, stride_); });
  }
  memory_.scans.erase(memory_.scans.begin(), memory_.scans.begin() + (keep - memory_.first_scan));
  memory_.first_scan = keep;
}

void Engine::finish(Report& report) {
  life_cycle_.finish();
  finalise(memory_.end_scan(), memory_.end_scan(), report);
}

void Engine::report_newest(Report& report) const {
  for (const Track& track : memory_.tracks) {
    if (!track.ended && !memory_.scans.empty()) {
      report.push_back(piece_of(track, track.end() - 1, track.end()));
    }
  }
}

}  // namespace fatrack::tracking
