#pragma once

#include <map>
#include <vector>

#include "association/scan.hpp"

namespace fatrack::tracking {

// A sensor that reports cells of a grid gives a static echo the very same place, scan after scan.
// This maps those places, for one sensor.
class Scenery {
 public:
  // `places`: how many components of a measurement come before any range rate.
  explicit Scenery(int places) : places_(places) {}

  [[nodiscard]] bool holds(Measurement measurement) const;
  // From the detections of a scan that no target with an id has taken.
  void learn(const Scan& scan, std::span<const char> is_taken);

  void archive(Archive& archive);

 private:
  struct Cell {
    double echoes = 0;  // fading, as they stood at its last look
    Index look = -1;
  };

  [[nodiscard]] MeasurementVector key(Measurement measurement) const;
  [[nodiscard]] double echoes(const Cell& cell) const;

  int places_;
  Index looks_ = 0;
  std::map<MeasurementVector, Cell> cells_;
};

}  // namespace fatrack::tracking
