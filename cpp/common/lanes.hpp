#pragma once

#include <cstdint>
#include <span>

namespace fatrack {

// Two lanes of a converter give samples in pairs, I0 I1 Q0 Q1 or Q0 Q1 I0 I1. This writes
// I0 Q0 I1 Q1. Both spans have the same size, a multiple of four.
void interleave_lanes(std::span<const std::int16_t> words, bool is_q_first, std::span<float> parts);

}  // namespace fatrack
