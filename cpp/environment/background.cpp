#include "environment/background.hpp"

#include <algorithm>
#include <numeric>

namespace fatrack::tracking {

void Background::estimate(const Scan& scan, double birth_share, int threads,
                          std::vector<double>& density) {
  coverage_.learn(scan);
  const double mean = looks_ > 0 ? mean_density() : scan.size() / volume();
  birth_density_ = birth_share * mean;
  rate_ = mean * volume();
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

// The tracker's density errs high, so it integrates to more than the clutter that there is. To
// compare settings, unclaimed detections get one that does not: a mixture of the map and of even
// clutter in each box, with the shares that they have earned so far.
double Background::log_likelihood(const Scan& scan, std::span<const double> density,
                                  std::span<const double> unclaimed) {
  double sum = is_mapped() ? -rate_ : 0;  // a given density's integral is a constant
  for (int k = 0; k < scan.size(); ++k) {
    if (std::isinf(density[k])) {
      continue;
    }
    double fair = density[k];
    if (const double mapped = is_mapped() ? rate_ * map_.share_at(k) : 0; mapped > 0) {
      const Eigen::Array2d even = rate_ * coverage_.even_densities(scan.position(k));
      const Eigen::Array3d parts = Eigen::Array3d(mapped, even[0], even[1]) * earned_;
      fair = parts.sum() / earned_.sum();
      earned_ += unclaimed[k] * parts / parts.sum();
    }
    sum += std::log(density[k]) + (unclaimed[k] * std::log(fair / density[k]));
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
