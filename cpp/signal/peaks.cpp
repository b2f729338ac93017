#include "signal/peaks.hpp"

#include <algorithm>
#include <cstring>

namespace fatrack::signal {
namespace {

Index next_set(std::span<const bool> flags, Index from) {
  const std::span<const bool> rest = flags.subspan(from);
  const auto* found = static_cast<const bool*>(std::memchr(rest.data(), 1, rest.size()));
  return found == nullptr ? std::ssize(flags) : found - flags.data();
}

bool is_highest(Maps<const float> power, Cell cell, Index guard) {
  const float own = power.row(cell.map, cell.row)[cell.bin];
  const Index first = std::max<Index>(cell.bin - guard, 0);
  const Index last = std::min<Index>(cell.bin + guard, power.bins - 1);
  for (const Index step : {0, -1, 1}) {
    Index row = cell.row + step;
    row += row < 0 ? power.rows : 0;
    row -= row == power.rows ? power.rows : 0;
    const std::span<const float> values = power.row(cell.map, row);
    for (Index bin = first; bin <= last; ++bin) {
      const bool is_earlier = row < cell.row || (row == cell.row && bin < cell.bin);
      if (is_earlier ? values[bin] >= own : values[bin] > own) {
        return false;
      }
    }
  }
  return true;
}

}  // namespace

std::vector<Cell> local_maxima(Maps<const float> power, Maps<const bool> candidates, Index guard) {
  std::vector<Cell> peaks;
  for (Index map = 0; map < power.count(); ++map) {
    for (Index row = 0; row < power.rows; ++row) {
      const std::span<const bool> flags = candidates.row(map, row);
      for (Index bin = next_set(flags, 0); bin < power.bins; bin = next_set(flags, bin + 1)) {
        if (const Cell cell{map, row, bin}; is_highest(power, cell, guard)) {
          peaks.push_back(cell);
        }
      }
    }
  }
  return peaks;
}

void reference_medians(Maps<const float> power, std::span<const Cell> cells,
                       std::span<const std::int64_t> offsets, std::span<double> medians) {
  const Index count = std::ssize(offsets) / power.bins;
  const Index size = power.rows * power.bins;
  std::vector<float> around(count);
  const auto middle = around.begin() + ((count - 1) / 2);
  for (size_t k = 0; k < cells.size(); ++k) {
    const std::span<const float> map = power.map(cells[k].map);
    const Index own = (cells[k].row * power.bins) + cells[k].bin;
    for (Index j = 0; j < count; ++j) {
      const Index place = own + offsets[(cells[k].bin * count) + j];
      around[j] = map[place + (place < 0 ? size : 0) - (place >= size ? size : 0)];
    }
    std::ranges::nth_element(around, middle);
    medians[k] = *middle;
  }
}

}  // namespace fatrack::signal
