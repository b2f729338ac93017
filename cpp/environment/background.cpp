#include "environment/background.hpp"

#include <algorithm>
#include <numeric>

namespace fatrack::tracking {

void Background::estimate(const Scan& scan, double birth_share, int threads,
                          std::vector<double>& density) {
  coverage_.learn(scan);
  const double mean = looks_ > 0 ? mean_density() : scan.size() / volume();
  birth_density_ = birth_share * mean;
  filled_density_ =
      is_mapped()
          ? mean * volume() / std::max(coverage_.volume() * coverage_.filled_share(), least_volume_)
          : 0;
  density.resize(scan.size());
  if (is_mapped()) {
    map_.estimate(scan, threads, density);
    for (double& value : density) {
      value = std::max({kLeastDensity, mean, value});
    }
    most_birth_probability_ = birth_share;
  } else {
    std::ranges::fill(density, birth_density_ + std::max({kLeastDensity, options_.clutter_density,
                                                          birth_density_}));
    most_birth_probability_ = 1;
  }
}

// The tracker's density errs on the high side, so it integrates to more than the clutter that there
// is. To compare settings, the unclaimed detections get one that does not: an even mixture of the
// map's two accounts, and where that is below the mean, what is left of the clutter, spread evenly.
// The mean leaves out the coverage's margin, which grows with the noise and holds no clutter.
double Background::log_likelihood(std::span<const double> density,
                                  std::span<const double> unclaimed) {
  const double thinning = std::min(even_count_ / even_room_, 1.0);
  double sum = 0;
  for (Index k = 0; k < std::ssize(density); ++k) {
    if (std::isinf(density[k])) {
      continue;
    }
    double own = density[k];
    if (is_mapped()) {
      own = (own + map_.steady_density(k)) / 2;
      const bool is_even = own <= filled_density_;
      even_count_ += is_even ? unclaimed[k] : 0;
      even_room_ += unclaimed[k] * (is_even ? 1 : 1 - (filled_density_ / own));
      own = is_even ? thinning * filled_density_ : own;
    }
    sum += std::log(density[k]) + (unclaimed[k] * (std::log(own / density[k]) - 1));
  }
  return sum;
}

void Background::learn(std::span<const double> unclaimed, int threads) {
  const double memory = 1 - (1.0 / ClutterMap::kMemory);
  const double count = std::reduce(unclaimed.begin(), unclaimed.end());
  looks_ = (memory * looks_) + 1;
  count_ = (memory * count_) + count;
  if (is_mapped()) {
    map_.learn(unclaimed, threads);
  }
}

void Background::archive(Archive& archive) {
  if (archive.section("background")) {
    archive.number("looks", looks_, 0);
    archive.number("count", count_, 0);
  }
  if (archive.section("birth")) {
    archive.any("density", birth_density_);
    archive.number("most", most_birth_probability_, 0, 1);
  }
  if (archive.section("coverage")) {
    coverage_.archive(archive);
  }
  if (archive.section("clutter_map")) {
    map_.archive(archive);
  }
}

}  // namespace fatrack::tracking
