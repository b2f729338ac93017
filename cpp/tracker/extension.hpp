#pragma once

#include "tracker/account.hpp"

// Searches among the free detections, with the few likeliest paths from scan to scan.
namespace fatrack::tracking {

// A new track, with its first detections chosen anew from its later ones, and begun where its
// target most probably appeared. Empty if there is no such place.
Trajectory extend_back(const Context& context, const Track& track, const Trajectory& path);

// A given track with all of its open scans chosen anew.
Trajectory extend_forward(const Context& context, const Track& track, const Account& account);

}  // namespace fatrack::tracking
