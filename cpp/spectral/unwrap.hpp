#pragma once

#include <cstdint>
#include <span>

#include "common/numbers.hpp"

namespace fatrack::spectral {

// The phase has a rate that wanders, and each sample scatters about it.
struct PhaseModel {
  double scatter = 0.3;  // radians
  double wander = 0.1;   // radians a scan, each scan
};

// Counts a phase's turns by a beam search over Kalman filters, in stretches over which it is
// coherent. `time` is in scans. Sets each sample's unwrapped phase and the number of its stretch,
// or NaN and -1 for one that is missing, wrong or incoherent. Returns the evidence for all the
// stretches against uniform phases, in nats.
double unwrap_phase(const PhaseModel& model, std::span<const double> time,
                    std::span<const Complex> samples, std::span<double> phase,
                    std::span<std::int64_t> stretch);

}  // namespace fatrack::spectral
