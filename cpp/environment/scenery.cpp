#include "environment/scenery.hpp"

#include <algorithm>

#include "environment/clutter_map.hpp"

namespace fatrack::tracking {
namespace {

// Of the scans. In a log of TI's demo, 95% of the static echoes fill their cells more often than a
// fifth of them, and a walker fills none in more than a fortieth.
constexpr double kSceneryShare = 0.2;

double fading(Index looks) { return std::exp(-static_cast<double>(looks) / ClutterMap::kMemory); }

}  // namespace

MeasurementVector Scenery::key(Measurement measurement) const {
  MeasurementVector place{};
  std::copy_n(measurement.begin(), places_, place.begin());
  return place;
}

double Scenery::echoes(const Cell& cell) const { return cell.echoes * fading(looks_ - cell.look); }

// The first echo only names the cell.
bool Scenery::holds(Measurement measurement) const {
  const auto found = cells_.find(key(measurement));
  return found != cells_.end() &&
         echoes(found->second) - 1 > kSceneryShare * ClutterMap::kMemory * (1 - fading(looks_));
}

void Scenery::learn(const Scan& scan, std::span<const char> is_taken) {
  ++looks_;
  for (Index k = 0; k < scan.size(); ++k) {
    if (is_taken[k] == 0) {
      Cell& cell = cells_[key(scan.position(k))];
      cell = {echoes(cell) + (cell.look < looks_ ? 1 : 0), looks_};
    }
  }
  if (looks_ % ClutterMap::kNeighbours == 0) {
    std::erase_if(cells_,
                  [&](const auto& item) { return echoes(item.second) < 1 - kSceneryShare; });
  }
}

void Scenery::archive(Archive& archive) {
  archive.number("looks", looks_, 0);
  std::vector<std::pair<MeasurementVector, Cell>> listed(cells_.begin(), cells_.end());
  archive.size("count", listed, "echoes");
  for (auto& [place, cell] : listed) {
    for (int axis = 0; axis < places_; ++axis) {
      archive.number("place", place[axis]);
    }
    archive.number("echoes", cell.echoes, 0);
    archive.number("look", cell.look, 0, static_cast<double>(looks_));
  }
  cells_ = {listed.begin(), listed.end()};
}

}  // namespace fatrack::tracking
