#pragma once

#include <vector>

#include "tracker/context.hpp"

namespace fatrack::tracking {

using Report = std::vector<Piece>;
// An entry for each track, in order of id.
struct Snapshot {
  std::vector<std::int64_t> ids;
  Piece all;
};

// Adds the confirmed tracks' estimates at the open scans before `end`. A track is reported from its
// first detection to its last likely one, so while its target has probably gone they are withheld.
// Scans before `oldest` are about to be dropped.
void report_final(Context& context, Index end, Index oldest, Report& report);

// The newest estimate of each track whose target may well exist. Those that have no id yet come
// only if asked for, and have negative ones.
Snapshot report_newest(const Context& context, bool has_tentative);

}  // namespace fatrack::tracking
