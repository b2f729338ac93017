#include "signal/paths.hpp"

#include <Eigen/Core>
#include <algorithm>

namespace fatrack::signal {
namespace {

using Line = Eigen::ArrayXf;
using Row = Eigen::Map<Line>;
using ConstRow = Eigen::Map<const Line>;

Row line(std::span<float> values) { return {values.data(), std::ssize(values)}; }
ConstRow line(std::span<const float> values) { return {values.data(), std::ssize(values)}; }

// Half of all echoes are taken to be coherent.
float row_share(Index row, Index rows) {
  return row == rows - 1 ? 0.5F : 0.5F / static_cast<float>(rows - 1);
}

float births(const PathModel& model, Index row, Index rows) {
  return model.birth * row_share(row, rows) / static_cast<float>(kLayers * model.cell);
}

// Not a running sum, whose rounding would carry a strong target's odds into every later bin.
void sum_within(const Line& values, Index reach, Line& sums) {
  const Index bins = values.size();
  sums = values;
  for (Index step = 1; step <= std::min(reach, bins - 1); ++step) {
    sums.head(bins - step) += values.tail(bins - step);
    sums.tail(bins - step) += values.head(bins - step);
  }
}

// A quarter moves this many bins each way, unless that would leave the map.
void spread(const Line& from, Index step, Line& to) {
  const Index inner = from.size() - (2 * step);
  to.segment(step, inner) =
      0.5F * from.segment(step, inner) + 0.25F * (from.head(inner) + from.tail(inner));
  to.head(step) = 0.75F * from.head(step) + 0.25F * from.segment(step, step);
  to.tail(step) = 0.75F * from.tail(step) + 0.25F * from.segment(inner, step);
}

// The model is the same in both directions of time.
class Sweep {
 public:
  Sweep(const PathModel& model, Index rows, Index bins)
      : model_(model),
        rows_(rows),
        weighed_(bins, kLayers * rows),
        totals_(bins, kLayers),
        scale_(bins),
        still_(bins),
        moving_(bins),
        spare_(bins) {}

  // From the odds before a map to those before the next. `next` may be `odds`.
  void step(Maps<const float> ratio, Maps<float> odds, Maps<float> next) {
    totals_.setZero();
    for (Index layer = 0; layer < kLayers; ++layer) {
      for (Index row = 0; row < rows_; ++row) {
        totals_.col(layer) += weighed_.col((layer * rows_) + row) =
            line(odds.row(layer, row)) * line(ratio.row(0, row));
      }
    }
    // However sure a target was, it may have ended: so the odds stay below 1 / death.
    spare_ = totals_.col(0) + totals_.col(1);
    sum_within(spare_, model_.reach, scale_);
    scale_ = (1 - model_.death) / (1 + model_.death * scale_);
    for (Index row = 0; row < rows_; ++row) {
      change_doppler(0, row, still_);
      change_doppler(1, row, spare_);
      const float born = births(model_, row, rows_);
      moving_ = (1 - model_.fading) * (spare_ + model_.change * (still_ - spare_));
      still_ += model_.change * (spare_ - still_);
      spread(still_, std::min((model_.cell + 1) / 2, still_.size() / 2), spare_);
      line(next.row(0, row)) = still_ + model_.creeping * (spare_ - still_) + born;
      change_range();
      line(next.row(1, row)) = moving_ + born;
    }
  }

 private:
  void change_doppler(Index layer, Index row, Line& changed) const {
    const Index lines = rows_ - 1;
    const auto beside = [&](Index step) {
      return weighed_.col((layer * rows_) + (row == lines ? row : (row + step + lines) % lines));
    };
    const float kept = 1 - model_.change;
    changed = scale_ * ((kept / 2) * beside(0) + (kept / 4) * (beside(-1) + beside(1)) +
                        (model_.change * row_share(row, rows_)) * totals_.col(layer));
  }

  // Halving steps add up to a triangle that reaches two resolution cells each way.
  void change_range() {
    for (Index step = std::min(model_.cell, moving_.size() / 2); step > 0;
         step = step == 1 ? 0 : (step + 1) / 2) {
      spread(moving_, step, spare_);
      moving_.swap(spare_);
    }
  }

  PathModel model_;
  Index rows_;
  Eigen::ArrayXXf weighed_;
  Eigen::ArrayXXf totals_;
  Line scale_;
  Line still_;
  Line moving_;
  Line spare_;
};

}  // namespace

void prior_odds(const PathModel& model, Maps<float> odds) {
  for (Index layer = 0; layer < kLayers; ++layer) {
    for (Index row = 0; row < odds.rows; ++row) {
      line(odds.row(layer, row)).setConstant(births(model, row, odds.rows) / model.death);
    }
  }
}

void follow_paths(const PathModel& model, Maps<const float> ratios, Maps<float> odds,
                  Maps<float> probability, std::span<float> presence) {
  const Index rows = ratios.rows;
  const Index bins = ratios.bins;
  const Index count = probability.count();
  const Index size = kLayers * rows * bins;
  const auto ratio = [&](Index k) { return Maps<const float>{ratios.map(k), rows, bins}; };
  Sweep sweep(model, rows, bins);

  // The odds from the maps after each. Those that only look ahead share the last one's place.
  Line store(count * size);
  const auto later = [&](Index k) {
    const std::span<float> all(store.data(), store.size());
    return Maps<float>{all.subspan(std::min(k, count - 1) * size, size), rows, bins};
  };
  prior_odds(model, later(count - 1));
  for (Index k = ratios.count() - 1; k > 0; --k) {
    sweep.step(ratio(k), later(k), later(k - 1));
  }

  Line total(bins);
  Line near(bins);
  for (Index k = 0; k < count; ++k) {
    total.setZero();
    for (Index row = 0; row < rows; ++row) {
      // Both sweeps hold the prior, which must count once.
      total += line(probability.row(k, row)) =
          (line(odds.row(0, row)) * line(later(k).row(0, row)) +
           line(odds.row(1, row)) * line(later(k).row(1, row))) *
          (model.death / births(model, row, rows)) * line(ratios.row(k, row));
    }
    sum_within(total, model.reach, near);
    total = 1 / (1 + near);
    line(presence.subspan(k * bins, bins)) = near * total;
    for (Index row = 0; row < rows; ++row) {
      line(probability.row(k, row)) *= total;
    }
    sweep.step(ratio(k), odds, odds);
  }
}

}  // namespace fatrack::signal
