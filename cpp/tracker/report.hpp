#pragma once

#include <vector>

#include "tracker/context.hpp"

namespace fatrack::tracking {

using Report = std::vector<Piece>;

// Adds the confirmed tracks' estimates at the open scans before `end`. A track is reported from its
// first detection to its last likely one, so while its target has probably gone they are withheld.
void report_final(Context& context, Index end, bool is_last, Report& report);

// The newest estimate of each confirmed track whose target may well exist.
Report report_newest(const Context& context);

// A track's scans that were final before it had an id go out with its next estimates.
void withhold_final(const Context& context, Track& track);

}  // namespace fatrack::tracking
