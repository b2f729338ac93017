#pragma once

#include "tracker/registration.hpp"

// Births and deaths are decided once, when a scan first comes in. Re-filtering changes which
// detections a track takes, never which tracks there are, so an id keeps its meaning.
namespace fatrack::tracking {

// Confirms and ends tracks by their existence at the newest scan.
void confirm_and_delete(Context& context, Registration& registration);

// Adds what the confirmed tracks did at the newest scan to what is known of the scene's targets.
void learn_population(Context& context, double unclaimed);

// One past the track's last open scan with a detection at which, in hindsight, its target probably
// existed; the first open scan if there is none.
Index end_of_likely_detections(const Context& context, const Track& track);

// For the tracks whose first scans are about to be reported, and whose velocities are by now better
// known than when they were confirmed.
void look_back_again(Context& context, Index end);

}  // namespace fatrack::tracking
