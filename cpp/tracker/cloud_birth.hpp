#pragma once

#include "tracker/context.hpp"

namespace fatrack::tracking {

// Gives a track to each cluster of the newest scan's detections that is too dense for what else is
// there. `others` is the intensity of clutter and tracks at each detection, over the clutter's. A
// search begins at each that `is_loose`.
void start_clouds(Context& context, std::span<const double> others, std::span<const char> is_loose);

}  // namespace fatrack::tracking
