#pragma once

#include "sensing/category.hpp"
#include "sensing/coherence.hpp"
#include "sensing/evidence_list.hpp"
#include "sensing/lines.hpp"
#include "sensing/strength.hpp"

namespace fatrack::tracking {

// In the order in which they weigh.
using Evidence = EvidenceList<Coherence, Lines, Strength, Category>;

// What the I/Q samples said for a track's models of them, in nats.
inline double feature_evidence(std::span<const Edge> edges) {
  return -std::log(std::max(reweighted_total(edges, without_features), 1e-6));
}

// An edge's probability with the samples' part taken out, so that a fit cannot confirm itself.
inline double kinematic_probability(const Edge& chosen, std::span<const Edge> edges) {
  const double own = chosen.probability * without_features(chosen);
  return own / std::max(reweighted_total(edges, without_features), own);
}

}  // namespace fatrack::tracking
