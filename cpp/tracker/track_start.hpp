#pragma once

#include "tracker/context.hpp"
#include "tracker/initiator.hpp"

// A track's first scans.
namespace fatrack::tracking {

// Gives a candidate a track, whose past is the likeliest chain of detections that led to it.
void start_track(Context& context, const Initiator::Promoted& candidate);

// Follows a track backwards from scan `trusted`, as far as the open scans go, and chooses its
// earlier detections anew. It begins where that is likeliest. Returns whether it changed.
bool retrace(Context& context, Track& track, Index trusted);

// The probability of each speed class, from a track's first and last detections.
PerSpeed speed_classes(const Context& context, const Track& track);

}  // namespace fatrack::tracking
