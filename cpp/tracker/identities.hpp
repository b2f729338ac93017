#pragma once

#include "tracker/context.hpp"

namespace fatrack::tracking {

// Known tracks can change places in their first scans, before they have lines. While those scans
// are open, the messages show where each followed target began, and pairs that fit each other's
// given states better are changed back. Returns how many pairs.
Index restore_identities(Context& context);

}  // namespace fatrack::tracking
