#include "environment/body_classes.hpp"

#include <algorithm>

#include "environment/population.hpp"
#include "estimation/tails.hpp"

namespace fatrack::tracking {
namespace {

// What is believed of the classes at first counts as one track's usual life.
constexpr double kFirstScans = PopulationOptions().periods_a_death;

// It halves with each step away from the given extent.
double first_share(int kind) { return std::ldexp(1, -std::abs(kind - kGivenClass)); }

}  // namespace

double BodyClasses::share(int kind) const {
  double total = 0;
  for (int other = 0; other < kBodyClasses; ++other) {
    total += first_share(other);
  }
  return (classes_[kind].scans + (kFirstScans * first_share(kind) / total)) /
         (scans_ + kFirstScans);
}

double BodyClasses::variance(int kind, int axis) const {
  const Class& own = classes_[kind];
  const double imagined = axis < 2 ? kFirstScans : 1;
  return ((axis < 2 ? own.width : own.height) + (imagined * first_variance(kind))) /
         (own.scans + imagined);
}

double BodyClasses::tail_share() const {
  return std::min((tails_ + 1) / (returns_ + PopulationOptions().detections_an_outlier),
                  Tails::kMostShare);
}

// Their sizes are exponential.
double BodyClasses::clusters(double returns) const {
  const double mean = cluster_returns_ / clusters_;
  return clusters_ > 0 ? clusters_ / (looks_ + 1) * std::exp(-returns / mean) / mean : 0;
}

void BodyClasses::count_cluster(double returns) {
  clusters_ += 1;
  cluster_returns_ += returns;
}

void BodyClasses::learn(const Cloud& cloud, double returns, double tails) {
  Class& own = classes_[cloud.kind];
  own.scans += 1;
  own.width += axes_ > 1 ? (cloud.extent[0] + cloud.extent[4]) / 2 : cloud.extent[0];
  own.height += cloud.extent[8];
  scans_ += 1;
  rate_variances_ += cloud.rate_variance;
  returns_ += returns;
  tails_ += tails;
}

void BodyClasses::fade() {
  for (Class& own : classes_) {
    for (double* sum : {&own.scans, &own.width, &own.height}) {
      *sum *= kSceneMemory;
    }
  }
  for (double* sum : {&scans_, &rate_variances_, &returns_, &tails_, &shared_, &shared_weight_,
                      &looks_, &clusters_, &cluster_returns_}) {
    *sum *= kSceneMemory;
  }
  looks_ += 1;
}

void BodyClasses::archive(Archive& archive) {
  for (Class& own : classes_) {
    archive.number("class_scans", own.scans, 0);
    archive.number("class_width", own.width, 0);
    archive.number("class_height", own.height, 0);
  }
  archive.number("scans", scans_, 0);
  archive.number("rate_variances", rate_variances_, 0);
  archive.number("returns", returns_, 0);
  archive.number("tails", tails_, 0);
  archive.number("shared", shared_);
  archive.number("shared_weight", shared_weight_, 0);
  archive.number("looks", looks_, 0);
  archive.number("clusters", clusters_, 0);
  archive.number("cluster_returns", cluster_returns_, 0);
}

}  // namespace fatrack::tracking
