#pragma once

#include "signal/maps.hpp"

// Track before detect: the odds that a target is in a cell, summed over all its paths through the
// maps. Each neighbourhood in range is a Bernoulli filter of its own.
//
// The maps hold likelihood ratios. Their last row is for an echo that fills all Dopplers. A target
// is still or moving, so the odds have two layers of such rows.
namespace fatrack::signal {

struct PathModel {
  Index cell = 1;       // the bins in a resolution cell
  Index reach = 4;      // in bins: targets this near to each other compete
  float birth = 1e-6F;  // in a resolution cell, from one map to the next
  float death = 0.005F;
  float change = 0.01F;   // of starting or stopping; and of a jump to any other row
  float creeping = 0.2F;  // the share of still targets that may move by half a cell
  // A moving target's odds spread so thin that noise hardly lowers them, and they would haunt the
  // maps long after it. Losing this share in each costs a target that shows next to nothing.
  float fading = 0.1F;
};

inline constexpr Index kLayers = 2;

// The odds before the first map.
void prior_odds(const PathModel& model, Maps<float> odds);

// Moves `odds` on through as many maps as `probability` has room for; any further maps only look
// ahead. For each of those maps it gives the probability that a neighbourhood's target is in each
// cell, and that each bin's neighbourhood has one.
void follow_paths(const PathModel& model, Maps<const float> ratios, Maps<float> odds,
                  Maps<float> probability, std::span<float> presence);

}  // namespace fatrack::signal
