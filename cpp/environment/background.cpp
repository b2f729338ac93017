#include "environment/background.hpp"

#include <algorithm>
#include <numeric>

namespace fatrack::tracking {

void Background::estimate(const Scan& scan, double birth_share, int threads,
                          std::vector<double>& density) {
  coverage_.learn(scan);
  const double mean = looks_ > 0 ? mean_density() : scan.size() / volume();
  birth_density_ = birth_share * mean;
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
  if (archive.section("coverage")) {
    coverage_.archive(archive);
  }
  if (archive.section("clutter_map")) {
    map_.archive(archive);
  }
}

}  // namespace fatrack::tracking
