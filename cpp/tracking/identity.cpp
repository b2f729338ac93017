#include <Eigen/Cholesky>

#include "common/parallel.hpp"
#include "tracking/hindsight.hpp"
#include "tracking/motion.hpp"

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
  using View = Eigen::Map<const Eigen::MatrixXd>;
  const SmallMatrix identity = SmallMatrix::Identity(size, size);
  const SmallMatrix spread =
      solve_positive(View(followed.messages.data() + size, size, size), identity);
  const SmallMatrix apart = spread.lazyProduct(View(followed.messages.data(), size, 1)) -
                            View(given.states.data(), size, 1);
  return apart
      .cwiseProduct(solve_positive(spread + View(given.states.data() + size, size, size), apart))
      .sum();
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
