#include "estimation/path_score.hpp"

#include <algorithm>

namespace fatrack::tracking {

void score_paths(const Imm& filter, const Paths& paths, double period, double speed,
                 const Tails& tails, std::span<double> log_densities, std::span<double> distances) {
  const MixtureShape shape = filter.shape();
  const Index width = filter.sensor().size();
  std::vector<double> before(shape.length());
  std::vector<double> after(shape.length());
  std::array<Expectation, kMaxModes> expected;
  LocalGaussian start(shape.size);
  Transition step;
  std::ranges::fill(log_densities, kNaN);
  std::ranges::fill(distances, kNaN);
  for (Index path = 0; path + 1 < std::ssize(paths.starts); ++path) {
    Agility agility;
    for (Index k = paths.starts[path]; k < paths.starts[path + 1]; ++k, before.swap(after)) {
      const Measurement position = paths.positions.subspan(k * width, width);
      const Mixture state(after.data(), shape);
      if (k == paths.starts[path]) {
        filter.kalman().initiate({position}, filter.motion().variance_per_speed(period),
                                 square(speed), start.view());
        fill_modes(start.view(), state);
        continue;
      }
      filter.motion().transition(paths.times[k] - paths.times[k - 1], period, step);
      filter.predict(step, {before.data(), shape}, state, agility);
      filter.expect(state, expected);
      const Edge taken{.probability = 1};
      const auto [distance, density] = filter.explain(state, expected, {position}, tails);
      distances[k] = distance;
      log_densities[k] = std::log(density + std::numeric_limits<double>::min());
      filter.update(expected, {position}, {&taken, 1}, state);
    }
  }
}

}  // namespace fatrack::tracking
