#include "tracker/context.hpp"

#include "sensing/sensors.hpp"

namespace fatrack::tracking {

namespace {

// A sensor of clouds sees at least this many extents in each direction, in place of its noise.
constexpr double kExtentsSeen = 3;

// confirm_score is the log likelihood ratio that would confirm a track whose first detection had
// these odds of being a target. The default of 9 then asks for an existence of 0.995.
constexpr double kNominalBirthOdds = 1.0 / 40;

BackgroundOptions background_for(const TrackerOptions& options, const Imm& filter) {
  BackgroundOptions own = options.background;
  if (options.extent > 0) {
    const auto cells = [&](double extents) {
      return std::pow(std::hypot(1, extents * options.extent / filter.sensor().deviation(0)),
                      filter.motion().axes());
    };
    own.least_cells = own.map.least_cells * cells(kExtentsSeen);
    // A cloud that stands still is as dense as any patch of clutter. So that the map does not
    // swallow it, it averages over bodies of the largest class.
    for (double* volume : {&own.map.least_cells, &own.map.crowded_cells, &own.map.crowd_cells}) {
      *volume *= cells(std::ldexp(1, kBodyClasses - 1 - kGivenClass));
    }
  }
  return own;
}

SensorOptions with_offsets(SensorOptions sensor, const MeasurementVector& offsets) {
  sensor.offsets = &offsets;
  return sensor;
}

double length_deviation(const std::deque<Channel>& channels) {
  for (const Channel& channel : channels) {
    if (!channel.filter->sensor().only_refines()) {
      return channel.filter->sensor().deviation(0);
    }
  }
  return 1;
}

std::deque<Channel> make_channels(const TrackerOptions& options) {
  std::deque<Channel> channels;
  for (const ChannelOptions& own : options.channels) {
    channels.emplace_back(options, own);
  }
  return channels;
}

}  // namespace

Channel::Channel(const TrackerOptions& options, const ChannelOptions& own)
    : filter(make_filter(Motion(options.motion), with_offsets(own.sensor, offsets))),
      background(background_for(options, *filter), filter->sensor()),
      evidence(options.evidence),
      persistence(options.persistence),
      population({.detection_probability = own.detection_probability}),
      bodies(options.extent, filter->motion().axes()),
      scenery(filter->sensor().size() - (filter->sensor().has_rate() ? 1 : 0)) {}

Context::Context(TrackerOptions checked)
    : options(std::move(checked)),
      motion(options.motion),
      shape{motion.state_size(), motion.modes()},
      channels(make_channels(options)),
      deviation(length_deviation(channels)),
      speeds(options.initiator.max_speed, deviation),
      store(shape, std::ssize(channels)),
      has_evidence(channels[0].evidence.is_in_use()),
      has_memory(channels[0].evidence.has_memory()),
      most_absence_(1 / (1 + (kNominalBirthOdds * std::exp(options.life_cycle.confirm_score)))) {}

Places::Place Context::place_of(ConstMixture state) const {
  Places::Place place{};
  for (int axis = 0; axis < motion.axes(); ++axis) {
    place[axis] = state.mode(0).mean()[axis] / deviation;
  }
  return place;
}

Tails Context::tails(Index number) const {
  return store.has_known_tracks()
             ? Tails()
             : Tails(channel(number).population.outlier_share(), filter(number).sensor().size());
}

TargetRates Context::rates(Index number) const {
  const Population& population = channel(number).population;
  if (store.has_known_tracks()) {
    return population.known_rates();
  }
  TargetRates own = population.rates(store.scan(number), store.seconds_before(number));
  if (!locates(number)) {
    // Any two ranges meet somewhere, so only the other sensors can show that a track is astray. It
    // must not explain their misses away as its own target's hiding, or its own faintness.
    constexpr double kReluctance = 100;
    own.hiding /= kReluctance;
    own.detection_scans *= kReluctance;
  }
  return own;
}

std::shared_ptr<const Imm> Context::filter_for(const Scan& scan) const {
  const std::shared_ptr<const Imm>& given = channels[scan.sensor].filter;
  if (scan.pose == given->sensor().pose()) {
    return given;
  }
  SensorOptions moved =
      with_offsets(options.channels[scan.sensor].sensor, channels[scan.sensor].offsets);
  moved.pose = scan.pose;
  return make_filter(motion, moved);
}

}  // namespace fatrack::tracking
