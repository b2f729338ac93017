#include "estimation/existence.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

// An echo's strength changes with aspect and range, so the counts fade over 50 scans.
constexpr double kCountMemory = 0.98;

double next_visible(double visible, const TargetRates& rates) {
  return (visible * (1 - rates.hiding)) + ((1 - visible) * rates.returning);
}

}  // namespace

double Presence::detection_probability(const TargetRates& rates) const {
  return std::min(
      (hits + (rates.detection_scans * rates.detection)) / (hits + misses + rates.detection_scans),
      kMostDetection);
}

void Presence::predict(const TargetRates& rates) {
  absence += existence() * (1 - rates.survival);
  visible = next_visible(visible, rates);
}

void Presence::predict_tentative(const TargetRates& rates) {
  absence = absence > 0 ? absence / (absence + (existence() * rates.survival)) : 0;
  visible = next_visible(visible, rates);
}

void Presence::update(const TargetRates& rates, double hit, double covered) {
  hit = std::min(hit, 1.0);
  const double existence_before = existence();
  // Without a detection, the target is absent, hidden, or in view and missed.
  const double in_view = visible * (1 - covered);
  const double covered_miss = rates.view * (1 - detection_probability(rates));
  const double missed = existence() * in_view * (covered_miss + (1 - rates.view));
  const double hidden = existence() * (1 - in_view);
  const double scale = (1 - hit) / (absence + hidden + missed);
  const double exists = hit + (scale * (hidden + missed));
  absence = std::min(absence * scale, 1.0);
  if (exists > 0) {
    visible = std::min((hit + (scale * missed)) / exists, 1.0);
    const double memory = 1 - (rates.view * (1 - kCountMemory));
    hits = (memory * hits) + (hit / exists);
    misses = (memory * misses) + (scale * existence_before * in_view * covered_miss / exists);
  }
}

void Faintness::update(double usual, double hit, double miss) {
  const double mixed = detection(usual);
  const double if_hit = hit * belief * own() / mixed;
  const double if_missed = miss * belief * (1 - own()) / (1 - mixed);
  const double memory = 1 - ((if_hit + if_missed) * (1 - kCountMemory));
  hits = (memory * hits) + if_hit;
  misses = (memory * misses) + if_missed;
  belief = if_hit + if_missed + (std::max(1 - hit - miss, 0.0) * belief);
  belief += (1 - kCountMemory) * (0.5 - belief);
}

void Presence::archive(Archive& archive) {
  archive.number("absence", absence, 0, 1);
  archive.number("visible", visible, 0, 1);
  archive.number("hits", hits, 0, 1e9);
  archive.number("misses", misses, 0, 1e9);
}

}  // namespace fatrack::tracking
