#pragma once

#include <cstdint>
#include <vector>

#include "signal/maps.hpp"

namespace fatrack::signal {

struct Cell {
  std::int64_t map;
  std::int64_t row;
  std::int64_t bin;
};

// Those of the candidates that are the highest cell within one row and `guard` bins. Rows wrap
// round. Of equal cells, the first counts.
std::vector<Cell> local_maxima(Maps<const float> power, Maps<const bool> candidates, Index guard);

// The lower median of each cell's reference cells, which lie at these offsets in its map: as many
// for each range bin. Offsets wrap round the map.
void reference_medians(Maps<const float> power, std::span<const Cell> cells,
                       std::span<const std::int64_t> offsets, std::span<double> medians);

}  // namespace fatrack::signal
