#include "tracker/engine.hpp"

#include <algorithm>
#include <atomic>
#include <numeric>
#include <utility>

#include "common/require.hpp"
#include "tracker/hindsight.hpp"
#include "tracker/life_cycle.hpp"
#include "tracker/memories.hpp"
#include "tracker/messages.hpp"
#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

TrackerOptions checked(TrackerOptions options) {
  require(!options.channels.empty() && options.channels.size() <= 1024,
          "there must be 1 to 1024 sensors");
  for (const ChannelOptions& channel : options.channels) {
    require(channel.detection_probability > 0 && channel.detection_probability <= 1,
            "detection_probability must be in (0, 1]");
  }
  if (!std::isnan(options.extent)) {
    require(options.extent > 0 && options.motion.order > 0,
            "an extent must be positive, and needs kinematic motion");
  }
  require(!(options.background.clutter_density < 0) && options.association.gate > 0 &&
              options.association.bias >= 0 && options.association.threshold >= 0,
          "clutter_density, gate, B and eta must not be negative");
  require(options.evidence.attributes.size() <= kMaxAttributes, "there are too many attributes");
  require(options.threads >= 1 && options.threads <= 1024, "threads must be between 1 and 1024");
  return options;
}

bool are_finite(std::span<const double> values) {
  return std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
}

}  // namespace

Engine::Engine(TrackerOptions options)
    : context_(checked(std::move(options))),
      update_(context_),
      initiator_(context_),
      clouds_(context_),
      registration_(context_) {}

void Engine::set_known_tracks(std::span<const double> means, std::span<const double> covariances) {
  TrackStore& store = context_.store;
  const int size = context_.motion.target_size();
  require(store.end_scan() == 0 && !store.has_known_tracks(),
          "known tracks are set once, before any scan");
  require(std::ssize(covariances) == std::ssize(means) * size, "each mean needs one covariance");
  store.set_known_tracks(std::ssize(means) / size);
  LocalGaussian given(size);
  LocalGaussian start(context_.shape.size);
  for (Index m = 0; m < std::ssize(store.tracks()); ++m) {
    std::copy_n(&means[m * size], size, given.view().mean().begin());
    std::copy_n(&covariances[m * size * size], size * size, given.view().covariance().begin());
    context_.motion.from_target(given.view(), start.view());
    fill_modes(start.view(), store.tracks()[m].state(0));
  }
}

void Engine::check(const ScanBatch& batch) const {
  const TrackStore& store = context_.store;
  double latest = store.end_scan() > 0 ? store.scan(store.end_scan() - 1).time : -kInfinity;
  require(!(batch.pace <= 0) && are_finite(batch.poses), "a pace or a pose is out of range");
  for (Index k = 0; k < std::ssize(batch.times); ++k) {
    require(batch.periods[k] > 0 && std::isfinite(batch.periods[k]),
            "the scan period must be positive");
    require(
        std::isfinite(batch.times[k]) && batch.times[k] >= std::exchange(latest, batch.times[k]),
        "scan times must be finite and increasing");
    const Index size = batch.starts[k + 1] - batch.starts[k];
    require(size <= kMaxDetections, "a scan may hold at most 100000 detections");
    const Index sensor = batch.sensors.empty() ? 0 : batch.sensors[k];
    require(sensor >= 0 && sensor < std::ssize(context_.channels) &&
                (size == 0 || context_.options.channels[sensor].sensor.size <= batch.width),
            "a scan does not fit its sensor");
  }
  const auto used = [&](std::span<const double> table, Index width) {
    return table.subspan(batch.starts.front() * width,
                         (batch.starts.back() - batch.starts.front()) * width);
  };
  require(are_finite(used(batch.positions, batch.width)) &&
              (batch.details.empty() || are_finite(used(batch.details, kDetailLength))),
          "positions must be finite");
}

void Engine::fill(const ScanBatch& batch, Index k, std::int64_t first_row, Scan& scan) const {
  const Index from = batch.starts[k];
  const Index size = batch.starts[k + 1] - from;
  const auto part = [&](auto table, Index width) {
    return table.empty() ? table : table.subspan(from * width, size * width);
  };
  const Index attributes = std::ssize(context_.options.evidence.attributes);
  scan.time = batch.times[k];
  scan.period = batch.periods[k];
  scan.pace = std::isnan(batch.pace) ? scan.period : batch.pace;
  scan.sensor = batch.sensors.empty() ? 0 : static_cast<int>(batch.sensors[k]);
  scan.is_silent = size == 0 && batch.is_inferred[k];
  const Sensor& sensor = context_.channels[scan.sensor].filter->sensor();
  scan.pose = sensor.pose();
  if (!batch.poses.empty()) {
    const std::span<const double> pose = batch.poses.subspan(k * ScanBatch::kPoseLength);
    scan.pose = {{pose[0], pose[1], pose[2]}, {pose[3], pose[4], pose[5]}, pose[6]};
  }
  scan.fill(sensor,
            {part(batch.positions, batch.width), batch.width, part(batch.features, 1),
             part(batch.details, kDetailLength), part(batch.rows, 1), first_row,
             context_.store.has_known_tracks(), part(batch.attributes, attributes), attributes});
}

void Engine::add_scans(const ScanBatch& batch) {
  constexpr Index kWorthAThread = 512;
  const TrackStore& store = context_.store;
  const int threads = context_.options.threads;
  const Index count = std::ssize(batch.times);
  check(batch);
  finish_refilter();
  // Each thread sorts a scan of its own.
  std::vector<Scan> ready;
  for (Index first = 0; first < count; first += std::ssize(ready)) {
    const bool is_large = batch.starts[first + 1] - batch.starts[first] >= kWorthAThread;
    ready.resize(is_large ? std::min<Index>(threads, count - first) : 1);
    parallel_for(std::ssize(ready), 1, threads, [&](Index begin, Index end, int) {
      for (Index k = begin; k < end; ++k) {
        fill(batch, first + k,
             store.rows_taken_in() + batch.starts[first + k] - batch.starts[first], ready[k]);
      }
    });
    for (Scan& scan : ready) {
      add_scan(std::exchange(scan, {}));
    }
  }
}

void Engine::add_scan(Scan scan) {
  TrackStore& store = context_.store;
  std::shared_ptr<const Imm> filter = context_.filter_for(scan);
  ScanRecord& record = store.add_scan(std::move(scan), std::move(filter), context_.options.threads);
  describe_background(record);
  prepare(store.end_scan() - 1);
  if (context_.has_clouds()) {
    clouds_.run(unclaimed_);
  } else {
    follow_points();
  }
  learn_background(record);
  if (context_.has_evidence) {
    learn_evidence(context_);
  }
  if (!store.has_known_tracks()) {
    confirm_and_delete(context_, registration_);
    learn_persistence();
    Hindsight(context_).improve_crowded();
  }
}

// What every pass over a scan needs, and is not saved.
void Engine::prepare(Index number) {
  ScanRecord& record = context_.store.record(number);
  context_.motion.transition(context_.store.seconds_before(number), record.scan.pace,
                             record.transition);
  Evidence& evidence = context_.channels[record.scan.sensor].evidence;
  evidence.mark(record.scan, context_.options.threads, record.marks);
  context_.has_evidence |= evidence.is_in_use();
  if (context_.has_memory) {
    record.interval = Evidence::interval(record.seconds_unseen / record.scan.period);
  }
}

void Engine::follow_points() {
  const bool has_births = !context_.store.has_known_tracks();
  update_.weigh_tracks(context_.store.end_scan() - 1);
  if (has_births) {
    initiator_.weigh(update_.graph());
  }
  update_.associate();
  update_.unclaimed(unclaimed_);
  update_.update_tracks(true);
  if (has_births) {
    for (const Initiator::Promoted& candidate : initiator_.update(update_.graph(), unclaimed_)) {
      start_track(context_, candidate);
    }
  }
}

// Known tracks need no density if they are given one, or associate as the paper does.
bool Engine::learns_background() const {
  return !context_.store.has_known_tracks() ||
         (std::isnan(context_.options.background.clutter_density) &&
          context_.options.association.rule == Association::kJoint);
}

// Such a scan counts against the tracks, but teaches nothing of the clutter.
bool Engine::may_be_outage(const Scan& scan) const {
  // Clutter at this rate leaves one scan in a thousand empty.
  constexpr double kNeverEmpty = 7;
  return scan.is_silent ||
         (scan.size() == 0 && context_.channels[scan.sensor].background.rate() > kNeverEmpty);
}

void Engine::describe_background(ScanRecord& record) {
  Channel& channel = context_.channels[record.scan.sensor];
  const int threads = context_.options.threads;
  const Scan& scan = record.scan;
  context_.speeds.set_period(scan.pace);
  if (!learns_background()) {
    record.background.assign(scan.size(),
                             std::max(kLeastDensity, context_.options.background.clutter_density));
    return;
  }
  if (!may_be_outage(scan)) {
    channel.background.estimate(scan, channel.population.birth_share(), threads, record.background);
  }
  const double residents = channel.population.count_undetected(
      context_.rates(context_.store.end_scan() - 1), channel.background.births(), scan.is_silent);
  // Loci that cross by chance, or one stray return, would pass for such a target.
  record.residents = record.filter->sensor().locates() && !context_.has_clouds() ? residents : 0;
}

void Engine::learn_background(const ScanRecord& record) {
  Channel& channel = context_.channels[record.scan.sensor];
  if (may_be_outage(record.scan)) {
    return;
  }
  const double unclaimed = std::reduce(unclaimed_.begin(), unclaimed_.end());
  learn_population(context_, unclaimed);
  if (context_.options.sums_likelihood) {
    context_.log_likelihood +=
        channel.background.log_likelihood(record.scan, record.background, unclaimed_);
  }
  if (learns_background()) {
    channel.background.learn(unclaimed_, context_.options.threads);
  }
  context_.log_likelihood += channel.evidence.learn_clutter(record.scan, record.marks, unclaimed_);
}

void Engine::learn_persistence() {
  // The most that the default window always holds.
  constexpr Index kScansLater = 14;
  constexpr Index kLongerThanAnEcho = 9;
  const TrackStore& store = context_.store;
  const auto looks_back = [&](Index number, Index looks) {
    for (; looks > 0 && number >= store.first_scan(); --looks) {
      number = store.record(number).last_look;
    }
    return number;
  };
  const Index much_later = looks_back(store.end_scan() - 1, kScansLater - kLongerThanAnEcho);
  const Index later = looks_back(much_later, kLongerThanAnEcho);
  const Index first = looks_back(later, 1);
  if (first < store.first_scan() || context_.has_clouds()) {
    return;
  }
  const auto leftovers = [&](Index number) {
    std::vector<Index> tentative;
    for (const Track& track : store.tracks()) {
      if (!track.is_confirmed() && track.spans(number)) {
        tentative.push_back(track.step(number).detection());
      }
    }
    const auto includes = [holds = store.holds(number), tentative](Index k) {
      return holds[k] == TrackStore::Hold::kFree || std::ranges::count(tentative, k) > 0;
    };
    return Persistence::Leftovers{&store.scan(number), includes};
  };
  context_.channel(first).persistence.learn(context_.filter(first).sensor(), leftovers(first),
                                            leftovers(later), leftovers(much_later));
}

Index Engine::confirmed_tracks() const {
  return std::ranges::count_if(context_.store.tracks(), [&](const Track& track) {
    return context_.store.is_current(track);
  });
}

std::span<Track* const> Engine::confirmed() {
  confirmed_.clear();
  for (Track& track : context_.store.tracks()) {
    if (context_.store.is_current(track)) {
      confirmed_.push_back(&track);
    }
  }
  return confirmed_;
}

bool Engine::improve(Index end) {
  finish_refilter();
  const Index before = context_.moves_taken;
  Hindsight(context_).improve_all(end);
  return context_.moves_taken > before;
}

Series Engine::series(int sensor) const {
  const TrackStore& store = context_.store;
  require(sensor >= 0 && sensor < std::ssize(context_.channels), "there is no such sensor");
  // With over half of them missing, the older samples would add little.
  const Index most_ticks = 2 * (store.end_scan() - store.window_start());
  Series own{.sensor = sensor, .first_scan = store.end_scan()};
  for (Index number = store.end_scan() - 1; number >= store.window_start(); --number) {
    const ScanRecord& record = store.record(number);
    if (record.scan.sensor != sensor) {
      continue;
    }
    const Index ticks = own.ticks + (own.ticks > 0 ? own.first_tick - record.tick : 1);
    if (ticks > most_ticks || ticks <= own.ticks) {
      own.is_cut = true;
      break;
    }
    own.end = own.ticks > 0 ? own.end : record.scan.time;
    own.start = record.scan.time;
    own.first_scan = number;
    own.first_tick = record.tick;
    own.ticks = ticks;
  }
  return own;
}

void Engine::read_samples(const Series& series, const WindowSamples& window) {
  const TrackStore& store = context_.store;
  std::ranges::fill(window.samples, kMissing);
  std::ranges::fill(window.trust, 0);
  std::ranges::fill(window.fitted, kMissing);
  for_each_track(confirmed(), context_.options.threads, [&](const Track* track, Index m) {
    window.ids[m] = track->id();
    // A known track has its first state before there is a scan.
    const Index end = std::min(track->end(), store.end_scan());
    for (Index number = std::max(series.first_scan, track->first()); number < end; ++number) {
      if (const ScanRecord& record = store.record(number); record.scan.sensor == series.sensor) {
        const Index place = (m * series.ticks) + (record.tick - series.first_tick);
        const Forecast* forecast = record.forecast_of(*track);
        window.samples[place] = store.sample(*track, number);
        window.trust[place] = track->step(number).assignment().trust;
        window.fitted[place] = forecast != nullptr ? forecast->fitted : kMissing;
      }
    }
  });
}

void Engine::set_forecasts(const Series& series, const WindowForecasts& window) {
  finish_refilter();
  std::atomic<bool> is_aided = false;
  for_each_track(confirmed(), context_.options.threads, [&](Track* track, Index m) {
    Forecasts& own = track->forecasts.of(series.sensor);
    const bool was_aided = own.has_any();
    own.first = series.first_tick;
    own.list.resize(window.columns);
    for (Index column = 0; column < window.columns; ++column) {
      const Index place = (m * window.columns) + column;
      own.list[column] = {window.fitted[place], window.mean[place], window.variance[place]};
    }
    if (!is_aided && (was_aided || own.has_any())) {
      is_aided = true;
    }
  });
  needs_refilter_ = needs_refilter_ || is_aided;
}

void Engine::begin_refilter() {
  const TrackStore& store = context_.store;
  finish_refilter();
  // A young ghost would take earlier detections from the track whose loci it shares.
  if (!std::exchange(needs_refilter_, false) || context_.has_clouds() ||
      context_.has_only_crossings()) {
    return;
  }
  // The paper's methods filter again, and no more.
  if (context_.options.association.rule == Association::kJoint && context_.options.moves.messages) {
    send_messages_back(context_);
  }
  const Index first = std::max(store.first_open_scan(), store.window_start() + 1);
  next_to_refilter_ = first;
  refilter_until(first + ((store.end_scan() - first) / 4));
}

void Engine::refilter_until(Index end) {
  for (; next_to_refilter_ && *next_to_refilter_ < end; ++*next_to_refilter_) {
    update_.weigh_tracks(*next_to_refilter_);
    update_.associate();
    choices_changed_ += update_.update_tracks(false);
  }
}

Index Engine::finish_refilter() {
  if (next_to_refilter_) {
    refilter_until(context_.store.end_scan());
    next_to_refilter_.reset();
    for (Track& track : context_.store.tracks()) {
      track.close_messages();
    }
  }
  return std::exchange(choices_changed_, 0);
}

void Engine::finalise(Index end, Index keep, Report& report) {
  finish_refilter();
  TrackStore& store = context_.store;
  end = std::clamp(end, store.first_open_scan(), store.end_scan());
  registration_.learn(end - 1);
  registration_.join_twins();
  // The last final scan stays: the next re-filtering starts from its states.
  keep = std::max(std::min(keep, end - 1), store.window_start());
  report_final(context_, end, store.first_to_keep(keep), report);
  if (context_.has_memory) {
    settle_memories(context_, end);
  }
  store.advance(end, keep, context_.options.threads);
}

void Engine::finish(Report& report) {
  finish_refilter();
  const Index end = context_.store.end_scan();
  registration_.learn(end);
  report_final(context_, end, 0, report);
  context_.store.advance(end, std::max(end - 1, context_.store.window_start()),
                         context_.options.threads);
}

void Engine::archive(Archive& archive) {
  finish_refilter();
  TrackStore& store = context_.store;
  store.archive(archive, [&](const Scan& scan) { return context_.filter_for(scan); });
  archive_evidence(context_, archive);
  for (Index number = store.first_scan(); archive.is_reading() && number < store.end_scan();
       ++number) {
    prepare(number);
  }
  registration_.archive(archive);
  initiator_.archive(archive);
  for (Channel& channel : context_.channels) {
    channel.background.archive(archive);
    if (archive.section("persistence")) {
      channel.persistence.archive(archive);
    }
    if (archive.section("population")) {
      channel.population.archive(archive);
    }
    if (archive.section("entry")) {
      channel.entries.archive(archive);
    }
    if (archive.section("body")) {
      channel.bodies.archive(archive);
    }
    if (archive.section("scenery")) {
      channel.scenery.archive(archive);
    }
  }
  if (archive.section("exit")) {
    context_.exits.archive(archive);
    context_.returns.archive(archive);
  }
  if (archive.section("speed")) {
    context_.speeds.archive(archive);
  }
  if (archive.is_reading() && store.first_scan() < store.end_scan()) {
    context_.speeds.set_period(store.scan(store.first_scan()).pace);
  }
}

}  // namespace fatrack::tracking
