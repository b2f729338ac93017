#pragma once

#include <vector>

#include "tracker/context.hpp"

namespace fatrack::tracking {

// A place where the loci of two sensors' free detections meet.
struct Crossing {
  int detection = 0;  // of the newest scan
  double existence = 0;
  LocalGaussian state;
  Evidence::Notes notes;
};

// Sets the newest scan against the last of another sensor whose detections have loci.
std::vector<Crossing> cross_loci(const Context& context);

}  // namespace fatrack::tracking
