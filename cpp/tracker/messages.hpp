#pragma once

#include "tracker/context.hpp"

namespace fatrack::tracking {

// Lines show that a track's detections are one target's. For such tracks this gathers what the
// later detections say of each state, so that re-filtering can tell early clutter from the target.
// A track without lines gets no messages: they would only confirm whatever it had followed.
void send_messages_back(Context& context);

}  // namespace fatrack::tracking
