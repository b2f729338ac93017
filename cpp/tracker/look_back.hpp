#pragma once

#include "tracker/context.hpp"

namespace fatrack::tracking {

// A weak target is there long before it can be confirmed. This follows a new track back in time,
// among the free detections, and begins it where its target most probably appeared. Returns whether
// it found any.
bool look_back(Context& context, Track& track);

}  // namespace fatrack::tracking
