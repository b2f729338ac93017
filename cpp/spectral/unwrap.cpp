#include "spectral/unwrap.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "common/parallel.hpp"

namespace fatrack::spectral {
namespace {

constexpr int kBeam = 12;
constexpr double kWrongShare = 0.02;  // of the samples, which are another echo's
// In nats. Noise reaches the first once in 20,000 tries. A path or a stretch that falls the second
// below the best is given up.
constexpr double kConvincing = 10;
constexpr double kHopeless = 12;
// If a prediction's standard deviation passes this, in radians, the count of turns is in doubt.
constexpr double kLostSpread = 1.3;

struct Path {
  double phase = 0;
  double rate = 0;
  double score = 0;
  double unwrapped = kNaN;  // of the newest sample; NaN if it was wrong
  int parent = 0;
};

// All paths see the same times, and so share one covariance.
struct Spread {
  double phase = 0;
  double cross = 0;
  double rate = 0;

  void predict(double scans, double wander) {
    const double drive = square(wander) * scans;
    phase += scans * ((2 * cross) + (scans * (rate + (drive / 3))));
    cross += scans * (rate + (drive / 2));
    rate += drive;
  }
  void update(double total) {
    rate -= square(cross) / total;
    cross *= 1 - (phase / total);
    phase *= 1 - (phase / total);
  }
};

class Search {
 public:
  struct Sample {
    Index place = 0;
    double time = 0;
    double angle = 0;
    double variance = 0;
  };

  Search(const PhaseModel& model, std::span<const Sample> samples)
      : model_(model), samples_(samples) {}

  // Follows the phase from this sample until it is lost. Returns the best path, as far as it rose.
  std::span<const Path> follow(Index first) {
    paths_.clear();
    starts_.assign(1, 0);
    const double spacing = 2 * kPi / kBeam;
    for (int k = 0; k < kBeam; ++k) {
      const double angle = samples_[first].angle;
      paths_.push_back({angle, (k * spacing) - kPi, -std::log(kBeam), angle, -1});
    }
    spread_ = {samples_[first].variance, 0, square(spacing / 2)};
    Index best = 0;
    for (Index k = first + 1; k < std::ssize(samples_) && extend(k, k - first); ++k) {
      const double score = paths_[starts_.back()].score;
      best = score > paths_[best].score ? starts_.back() : best;
      if (score < paths_[best].score - kHopeless) {
        break;
      }
    }
    best_.clear();
    for (Index level = std::ranges::upper_bound(starts_, best) - starts_.begin() - 1; level >= 0;
         --level) {
      best_.push_back(paths_[best]);
      best = level > 0 ? starts_[level - 1] + paths_[best].parent : 0;
    }
    std::ranges::reverse(best_);
    return best_;
  }

 private:
  bool extend(Index k, Index length) {
    constexpr Index kSettlingSamples = 4;
    if (k % 4096 == 0) {
      poll_interrupt();
    }
    const Sample& sample = samples_[k];
    const double scans = sample.time - samples_[k - 1].time;
    spread_.predict(scans, model_.wander);
    if (!(spread_.phase < square(length > kSettlingSamples ? kLostSpread : 2 * kPi))) {
      return false;
    }
    const double total = spread_.phase + sample.variance;
    const double peak = std::log(square(1 - kWrongShare) * 2 * kPi / total) / 2;
    offers_.clear();
    for (int parent = 0; parent < std::ssize(paths_) - starts_.back(); ++parent) {
      const Path& path = paths_[starts_.back() + parent];
      const double expected = path.phase + (path.rate * scans);
      const double nearest = wrap_angle(sample.angle - expected);
      for (const double error : {nearest, nearest - std::copysign(2 * kPi, nearest)}) {
        offers_.push_back({expected + (error * spread_.phase / total),
                           path.rate + (error * spread_.cross / total),
                           path.score + peak - (square(error) / (2 * total)), expected + error,
                           parent});
      }
      offers_.push_back({expected, path.rate, path.score + std::log(kWrongShare), kNaN, parent});
    }
    spread_.update(total);
    keep_best_offers();
    return true;
  }

  // Of paths that will foretell the same, only the best is worth keeping.
  void keep_best_offers() {
    const double least = std::ranges::max(offers_, {}, &Path::score).score - kHopeless;
    std::erase_if(offers_, [&](const Path& path) { return path.score < least; });
    std::ranges::sort(offers_, std::greater{}, &Path::score);
    starts_.push_back(std::ssize(paths_));
    for (const Path& offer : offers_) {
      const auto is_alike = [&](const Path& kept) {
        return square(wrap_angle(kept.rate - offer.rate)) < spread_.rate / 2 &&
               square(wrap_angle(kept.phase - offer.phase)) < spread_.phase / 2;
      };
      const std::span<const Path> kept = std::span(paths_).subspan(starts_.back());
      if (std::ssize(kept) < kBeam && std::ranges::none_of(kept, is_alike)) {
        paths_.push_back(offer);
      }
    }
  }

  PhaseModel model_;
  std::span<const Sample> samples_;
  Spread spread_;
  std::vector<Path> paths_;  // each sample's, best first
  std::vector<Index> starts_;
  std::vector<Path> offers_;
  std::vector<Path> best_;
};

// In a fade, below half of the recent power, the phase scatters more.
std::vector<Search::Sample> with_phase(const PhaseModel& model, std::span<const double> time,
                                       std::span<const Complex> samples) {
  std::vector<Search::Sample> present;
  double level = 0;
  for (Index k = 0; k < std::ssize(samples); ++k) {
    if (const double power = std::norm(samples[k]); std::isnormal(power)) {
      level += (power - level) / std::min(std::ssize(present) + 1.0, 10.0);
      const double variance = square(model.scatter) * std::max(level / (2 * power), 1.0);
      present.push_back({k, time[k], std::arg(samples[k]), std::min(variance, 3.0)});
    }
  }
  return present;
}

}  // namespace

double unwrap_phase(const PhaseModel& model, std::span<const double> time,
                    std::span<const Complex> samples, std::span<double> phase,
                    std::span<std::int64_t> stretch) {
  constexpr Index kSamplesBetweenTries = 4;
  std::ranges::fill(phase, kNaN);
  std::ranges::fill(stretch, -1);
  const std::vector<Search::Sample> present = with_phase(model, time, samples);
  Search search(model, present);
  double evidence = 0;
  std::int64_t count = 0;
  for (Index first = 0; first < std::ssize(present);) {
    const std::span<const Path> path = search.follow(first);
    const Index lowest = std::ranges::min_element(path, {}, &Path::score) - path.begin();
    if (lowest > kSamplesBetweenTries && path[lowest].score < path[0].score - (kHopeless / 3)) {
      first += lowest;  // what came before was noise
    } else if (path.back().score < kConvincing) {
      first += std::max(kSamplesBetweenTries, std::ssize(path) / 2);
    } else {
      for (const Path& step : path) {
        const Index place = present[first++].place;
        phase[place] = step.unwrapped;
        stretch[place] = std::isnan(step.unwrapped) ? -1 : count;
      }
      evidence += path.back().score;
      ++count;
    }
  }
  return evidence;
}

}  // namespace fatrack::spectral
