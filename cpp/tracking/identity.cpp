#include "common/parallel.hpp"
#include "tracking/hindsight.hpp"
#include "tracking/small_matrix.hpp"

namespace fatrack::tracking {
namespace {

// In squared Mahalanobis distance.
constexpr double kDoubtful = 6;
constexpr double kClearlyBetter = 4;

// How far a track's given state is from where the other's detections say that their target began.
double mismatch(Index size, const Track& given, const Track& followed) {
  if (followed.messages.empty()) {
    return 0;
  }
  const auto vector = [&](const std::vector<double>& state) {
    return load<SmallMatrix>(state.data(), size, 1);
  };
  const auto matrix = [&](const std::vector<double>& state) {
    return load<SmallMatrix>(state.data() + size, size, size);
  };
  const SmallMatrix spread =
      solve_positive(matrix(followed.messages), SmallMatrix::Identity(size, size));
  const SmallMatrix apart = times(spread, vector(followed.messages)) - vector(given.states);
  return times(transposed(apart), solve_positive(spread + matrix(given.states), apart))(0, 0);
}

}  // namespace

Index restore_identities(const Settings& settings, Memory& memory) {
  if (!memory.known_tracks || memory.final_scans > 0) {
    return 0;
  }
  const Index size = settings.model.state_size;
  Index swaps = 0;
  for (Track& track : memory.tracks) {
    const double own = mismatch(size, track, track);
    if (!(own > kDoubtful)) {
      continue;
    }
    poll_interrupt();
    Track* partner = nullptr;
    double best_gain = kClearlyBetter;
    for (Track& other : memory.tracks) {
      if (const double crossed = mismatch(size, other, track); crossed < own) {
        const double gain =
            own - crossed + mismatch(size, other, other) - mismatch(size, track, other);
        partner = gain > best_gain ? &other : partner;
        best_gain = std::max(best_gain, gain);
      }
    }
    if (partner != nullptr) {
      track.steps.swap(partner->steps);
      track.forecasts.swap(partner->forecasts);
      track.messages.swap(partner->messages);
      std::swap(track.guided_until, partner->guided_until);
      ++swaps;
    }
  }
  return swaps;
}

}  // namespace fatrack::tracking
