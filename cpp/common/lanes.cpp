#include "common/lanes.hpp"

#include <cstddef>

namespace fatrack {
namespace {

// Constant offsets let the loop be vectorised.
template <std::size_t kI, std::size_t kQ>
void interleave(std::span<const std::int16_t> words, std::span<float> parts) {
  for (std::size_t pair = 0; pair < words.size() / 4; ++pair) {
    const std::size_t at = 4 * pair;
    parts[at] = words[at + kI];
    parts[at + 1] = words[at + kQ];
    parts[at + 2] = words[at + kI + 1];
    parts[at + 3] = words[at + kQ + 1];
  }
}

}  // namespace

void interleave_lanes(std::span<const std::int16_t> words, bool is_q_first,
                      std::span<float> parts) {
  if (is_q_first) {
    interleave<2, 0>(words, parts);
  } else {
    interleave<0, 2>(words, parts);
  }
}

}  // namespace fatrack
