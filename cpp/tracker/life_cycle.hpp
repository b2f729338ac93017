#pragma once

#include "tracker/registration.hpp"

namespace fatrack::tracking {

// Confirms and ends tracks by their existence at the newest scan.
void confirm_and_delete(Context& context, Registration& registration);

// Whether the track is to end.
bool is_lost(const Context& context, const Track& track);
// Adds a track that has just got its id to what is known of the scene's births.
void learn_birth(Context& context, const Track& track);

// Adds what the confirmed tracks did at the newest scan to what is known of the scene's targets.
void learn_population(Context& context, double unclaimed);

// One past the track's last unreported scan with a detection at which, in hindsight, its target
// probably existed; its first unreported scan if there is none.
Index end_of_likely_detections(const Context& context, const Track& track);

}  // namespace fatrack::tracking
