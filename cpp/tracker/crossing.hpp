#pragma once

#include <vector>

#include "tracker/context.hpp"

namespace fatrack::tracking {

// A place where two sensors' free ranges meet.
struct Crossing {
  int detection = 0;  // of the newest scan
  double existence = 0;
  LocalGaussian state;
};

// Sets the newest scan, a range sensor's, against the last scan of another. Only in two dimensions.
std::vector<Crossing> cross_ranges(const Context& context);

}  // namespace fatrack::tracking
