#include "tracker/context.hpp"

namespace fatrack::tracking {

namespace {

// A target with an extent fills that many more of the sensor's cells.
BackgroundOptions background_for(const TrackerOptions& options, const Imm& filter) {
  BackgroundOptions own = options.background;
  if (options.extent > 0) {
    const double cells = std::pow(std::hypot(1, options.extent / filter.sensor().deviation(0)),
                                  filter.motion().axes());
    own.map.least_cells *= cells;
    own.map.crowded_cells *= cells;
    own.map.crowd_cells *= cells;
  }
  return own;
}

double length_deviation(const std::deque<Channel>& channels) {
  for (const Channel& channel : channels) {
    if (!channel.filter->sensor().wraps(0)) {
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
    : filter(std::make_shared<const Imm>(options.motion, own.sensor)),
      background(background_for(options, *filter), filter->sensor()),
      population({.detection_probability = own.detection_probability}) {}

Context::Context(TrackerOptions checked)
    : options(std::move(checked)),
      motion(options.motion),
      shape{motion.state_size(), motion.modes()},
      features(make_feature_model(options.feature)),
      channels(make_channels(options)),
      deviation(length_deviation(channels)),
      speeds(options.initiator.max_speed, deviation),
      store(shape, std::ssize(channels)) {}

std::shared_ptr<const Imm> Context::filter_for(const Scan& scan) const {
  const std::shared_ptr<const Imm>& given = channels[scan.sensor].filter;
  if (scan.pose == given->sensor().pose()) {
    return given;
  }
  SensorOptions moved = options.channels[scan.sensor].sensor;
  moved.pose = scan.pose;
  return std::make_shared<const Imm>(options.motion, moved);
}

}  // namespace fatrack::tracking
