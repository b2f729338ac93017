// Single steps of the tracker's model, exposed so that tests can set them beside their NumPy twins.
#include <algorithm>

#include "bindings/options.hpp"
#include "estimation/path_score.hpp"
#include "sensing/sensors.hpp"

namespace fatrack::bindings {
namespace {

std::shared_ptr<const tracking::Imm> to_filter(py::handle motion, py::handle sensor) {
  return tracking::make_filter(tracking::Motion(to_motion_options(motion)),
                               to_sensor_options(sensor));
}

// One prediction and update of a packed mixture. Each position has its probability.
Array<double> step_imm(py::handle motion, py::handle sensor, py::handle state_in,
                       py::handle seconds, py::handle positions_in, py::handle probabilities_in) {
  const auto owner = to_filter(motion, sensor);
  const tracking::Imm& filter = *owner;
  const tracking::MixtureShape shape = filter.shape();
  const auto before = to_array<double>(state_in, "state", {shape.length()});
  const auto positions = to_array<double>(positions_in, "position", {kAny, filter.sensor().size()});
  const auto probabilities =
      to_array<double>(probabilities_in, "probabilities", {positions.shape(0)});
  std::vector<tracking::Edge> edges;
  for (const double probability : view(probabilities)) {
    edges.push_back({.detection = static_cast<int>(edges.size()), .probability = probability});
  }
  Array<double> after(shape.length());
  const tracking::Mixture state(after.mutable_data(), shape);
  tracking::Transition step{};
  std::array<tracking::Expectation, tracking::kMaxModes> expected{};
  filter.motion().transition(to_number<double>(seconds, "seconds"), 1, step);
  tracking::Agility agility;
  filter.predict(step, {before.data(), shape}, state, agility);
  filter.expect(state, expected);
  filter.update(expected, {view(positions)}, edges, state);
  return after;
}

// `presence` is existence, visibility, hits and misses; `rates` is survival, detection, hiding and
// returning. `ratio` sums the likelihood ratios of the scan's detections.
py::tuple step_existence(py::handle presence_in, py::handle rates_in, py::handle ratio,
                         py::handle covered) {
  const auto given = to_array<double>(presence_in, "presence", {4});
  const auto rate = to_array<double>(rates_in, "rates", {4});
  tracking::Presence presence{1 - given.at(0), given.at(1), given.at(2), given.at(3)};
  const tracking::TargetRates rates{.survival = rate.at(0),
                                    .detection = rate.at(1),
                                    .hiding = rate.at(2),
                                    .returning = rate.at(3)};
  presence.predict(rates);
  const double weight = presence.detection_odds(rates) * to_number<double>(ratio, "ratio");
  presence.update(rates, weight / (1 + weight), to_number<double>(covered, "covered"));
  return py::make_tuple(presence.existence(), presence.visible, presence.hits, presence.misses);
}

// The mapped density at each detection, from the scans before its own. None is claimed.
Array<double> map_clutter(py::handle motion, py::handle sensor_in, py::handle starts_in,
                          py::handle positions_in) {
  const auto sensor = tracking::make_sensor(to_sensor_options(sensor_in),
                                            tracking::Motion(to_motion_options(motion)));
  const Index width = sensor->size();
  const auto positions = to_array<double>(positions_in, "position", {kAny, width});
  const auto starts = to_array<std::int64_t>(starts_in, "starts", {kAny});
  require(starts.size() > 0 && starts.at(0) == 0 && view(starts).back() == positions.shape(0) &&
              std::ranges::is_sorted(view(starts)),
          "starts must rise from 0 to the number of detections");
  require(std::ranges::all_of(view(positions), [](double value) { return std::abs(value) < 1e30; }),
          "positions must be finite");
  Array<double> densities(positions.shape(0));
  tracking::ClutterMap map({}, *sensor);
  for (Index k = 0; k + 1 < starts.size(); ++k) {
    const Index count = starts.at(k + 1) - starts.at(k);
    tracking::Scan scan;
    scan.fill(*sensor, {.positions = view(positions).subspan(starts.at(k) * width, count * width),
                        .width = width,
                        .first = starts.at(k)});
    std::vector<double> density(count);
    map.estimate(scan, 1, density);
    for (Index place = 0; place < count; ++place) {
      densities.mutable_at(scan.row(place)) = density[place];
    }
    map.learn(std::vector<double>(count, 1), 1);
  }
  return densities;
}

// Each sighting's log density given those before it on its path, and its normalised innovation
// squared. NaN for the first of a path.
py::tuple score_paths(py::handle motion, py::handle sensor, py::handle starts_in,
                      py::handle times_in, py::handle positions_in, py::handle period_in,
                      py::handle speed_in, py::handle tail_share) {
  const auto owner = to_filter(motion, sensor);
  const tracking::Imm& filter = *owner;
  const auto starts = to_array<std::int64_t>(starts_in, "starts", {kAny});
  const auto times = to_array<double>(times_in, "times", {kAny});
  const auto positions =
      to_array<double>(positions_in, "position", {times.size(), filter.sensor().size()});
  require(starts.size() > 0 && starts.at(0) == 0 && view(starts).back() == times.size() &&
              std::ranges::is_sorted(view(starts)),
          "starts must rise from 0 to the number of detections");
  Array<double> densities(times.size());
  Array<double> distances(times.size());
  tracking::score_paths(filter, {view(starts), view(times), view(positions)},
                        to_number<double>(period_in, "period"),
                        to_number<double>(speed_in, "speed"),
                        {to_number<double>(tail_share, "tail_share"), filter.sensor().size()},
                        mutable_view(densities), mutable_view(distances));
  return py::make_tuple(densities, distances);
}

}  // namespace

void bind_filters(py::module_& module) {
  module.def("score_paths", score_paths);
  module.def("step_imm", step_imm);
  module.def("step_existence", step_existence);
  module.def("map_clutter", map_clutter);
}

}  // namespace fatrack::bindings
