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

// One step of a target's filters, for what `taker` has at that scan, which is surely the target's.
// Returns the likelihood of that over the scan's with no target.
double take_for_certain(const Context& context, Index number, const Track& taker,
                        ConstMixture before, Mixture state, Presence& presence,
                        const Subject& subject);
// Takes such steps from scan `from` up to scan `end`.
void replay(const Context& context, Track& track, Index from, Index end);
// The track begins with these detections, in place of what it had before scan `until`.
void restart_from(Context& context, Track& track, std::span<const DetectionId> path, Index until);

}  // namespace fatrack::tracking
