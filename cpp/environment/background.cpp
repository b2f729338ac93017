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

// The coverage's margin holds no clutter. Counted in, it would make each false detection less
// likely under settings with more noise, and in dense clutter that outweighs all the targets.
double Background::log_likelihood(std::span<const double> density,
                                  std::span<const double> unclaimed) const {
  double sum = 0;
  for (size_t k = 0; k < density.size(); ++k) {
    sum += std::isinf(density[k])
               ? 0
               : std::log(density[k]) +
                     (unclaimed[k] * (std::log(std::max(filled_density_ / density[k], 1.0)) - 1));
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
