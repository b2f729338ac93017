#pragma once

#include "tracker/context.hpp"

namespace fatrack::tracking {

// A track whose detections are hardly more likely than clutter may have lost its target. This
// searches the window for a clearly better path and proposes it, for the next fit to judge: unless
// that path has lines, or is decisively better, re-filtering undoes it. Returns whether it proposed
// any.
bool find_lost_targets(Context& context);

}  // namespace fatrack::tracking
