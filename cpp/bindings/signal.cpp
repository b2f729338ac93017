#include <algorithm>

#include "bindings/convert.hpp"
#include "signal/paths.hpp"
#include "signal/peaks.hpp"

namespace fatrack::bindings {
namespace {

constexpr int kMostBins = 1 << 24;

template <class Value>
signal::Maps<const Value> maps_of(const Array<Value>& array) {
  require(array.shape(1) > 0 && array.shape(2) > 0, "a map must have rows and bins");
  return {view(array), array.shape(1), array.shape(2)};
}

signal::Maps<float> mutable_maps(Array<float>& array) {
  return {mutable_view(array), array.shape(1), array.shape(2)};
}

Array<std::int64_t> local_maxima(py::handle power_in, py::handle candidates_in, py::handle guard) {
  const auto power = to_array<float>(power_in, "power", {kAny, kAny, kAny});
  const auto candidates =
      to_array<bool>(candidates_in, "candidates", {power.shape(0), power.shape(1), power.shape(2)});
  const std::vector<signal::Cell> peaks = signal::local_maxima(
      maps_of(power), maps_of(candidates), to_count(guard, "guard", 1, kMostBins));
  Array<std::int64_t> table({std::ssize(peaks), Index{3}});
  std::int64_t* next = table.mutable_data();
  for (const signal::Cell& peak : peaks) {
    next = std::ranges::copy(std::array{peak.map, peak.row, peak.bin}, next).out;
  }
  return table;
}

Array<double> reference_medians(py::handle power_in, py::handle cells_in, py::handle offsets_in) {
  const auto power = to_array<float>(power_in, "power", {kAny, kAny, kAny});
  const auto table = to_array<std::int64_t>(cells_in, "cells", {kAny, 3});
  const auto offsets = to_array<std::int64_t>(offsets_in, "offsets", {power.shape(2), kAny});
  const Index size = power.shape(1) * power.shape(2);
  const auto is_near = [&](std::int64_t offset) { return -size <= offset && offset <= size; };
  require(offsets.size() > 0 && std::ranges::all_of(view(offsets), is_near),
          "there must be offsets, and none longer than a map");
  std::vector<signal::Cell> cells;
  for (Index k = 0; k < table.shape(0); ++k) {
    const std::span<const std::int64_t> cell = view(table).subspan(3 * k, 3);
    for (int axis = 0; axis < 3; ++axis) {
      require(cell[axis] >= 0 && cell[axis] < power.shape(axis), "cells must lie in the maps");
    }
    cells.push_back({cell[0], cell[1], cell[2]});
  }
  Array<double> medians(table.shape(0));
  signal::reference_medians(maps_of(power), cells, view(offsets), mutable_view(medians));
  return medians;
}

py::tuple follow_paths(py::handle ratios_in, py::handle count_in, py::handle odds_in,
                       py::handle cell, py::handle reach, py::handle birth) {
  const auto ratios = to_array<float>(ratios_in, "ratios", {kAny, kAny, kAny});
  const Index rows = ratios.shape(1);
  const Index bins = ratios.shape(2);
  const Index count = to_count(count_in, "count", 1, kMostBins);
  const signal::PathModel model{.cell = to_count(cell, "cell", 1, kMostBins),
                                .reach = to_count(reach, "reach", 1, kMostBins),
                                .birth = to_number<float>(birth, "birth")};
  require(count <= ratios.shape(0) && rows >= 2, "ratios must have count maps, of 2 rows or more");
  require(model.birth > 0 && model.birth < 1, "birth must be a probability");
  const signal::Maps<const float> maps = maps_of(ratios);
  Array<float> odds({signal::kLayers, rows, bins});
  if (odds_in.is_none()) {
    signal::prior_odds(model, mutable_maps(odds));
  } else {
    const auto before = to_array<float>(odds_in, "odds", {signal::kLayers, rows, bins});
    std::ranges::copy(view(before), odds.mutable_data());
  }
  Array<float> probability({count, rows, bins});
  Array<float> presence({count, bins});
  {
    const WithoutGil released;
    signal::follow_paths(model, maps, mutable_maps(odds), mutable_maps(probability),
                         mutable_view(presence));
  }
  return py::make_tuple(probability, presence, odds);
}

}  // namespace

void bind_signal(py::module_& module) {
  module.def("local_maxima", local_maxima);
  module.def("reference_medians", reference_medians);
  module.def("follow_paths", follow_paths);
}

}  // namespace fatrack::bindings
