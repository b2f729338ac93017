#pragma once

#include "tracker/follower.hpp"
#include "tracker/initiator.hpp"

// A track's first scans.
namespace fatrack::tracking {

// So many scans pin a new target's velocity down, and so many its class of speed and its alias.
inline constexpr Index kScansToTrust = 8;
inline constexpr Index kScansToStart = 12;

// Gives a candidate a track, whose past is the likeliest chain of detections that led to it.
void start_track(Context& context, const Initiator::Promoted& candidate);

// The probability of each speed class, from a trajectory's first detection and its last within so
// many scans.
PerSpeed speed_classes(const Context& context, const Trajectory& path, Index scans);

// The state after a trajectory's first detection, with the speed's class that its first scans show.
// Returns the chance of that class.
double start_state(const Context& context, const Trajectory& path, Gaussian state);

}  // namespace fatrack::tracking
