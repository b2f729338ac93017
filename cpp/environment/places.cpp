#include "environment/places.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

// These two bound the work of a look-up and of a new site.
constexpr size_t kMostSites = 128;
constexpr Index kMostVisits = 1024;

double squared_distance(const Places::Place& one, const Places::Place& other) {
  double sum = 0;
  for (size_t axis = 0; axis < one.size(); ++axis) {
    sum += square(one[axis] - other[axis]);
  }
  return sum;
}

void archive_place(Archive& archive, std::string_view name, Places::Place& place) {
  for (double& value : place) {
    archive.any(name, value);
  }
}

}  // namespace

double Places::Site::kernel(const Place& other) const {
  constexpr double kReach = 16;  // beyond four standard deviations it adds nothing
  const double distance = squared_distance(place, other);
  return distance < kReach * variance ? std::exp(-distance / (2 * variance)) : 0;
}

double Places::mapped(const Place& place) const {
  double sum = 0;
  for (const Site& site : sites_) {
    sum += site.share < 1 ? site.kernel(place) / site.share : 1;
  }
  return sites_.empty() ? 1 : sum / static_cast<double>(sites_.size());
}

// The share of the events that happen at known sites follows Laplace's rule of succession.
double Places::mixed(double mapped) const {
  return std::lerp(1.0, mapped, (at_sites_ + 1) / (events_ + 2));
}

void Places::add(const Place& place, const Share& share) {
  // Two detections of one place differ by this much.
  constexpr double kLeastVariance = 2;
  const double known = mapped(place);
  const double ratio = mixed(known);
  const double memory = 1 - (1.0 / kMostSites);
  at_sites_ = (memory * at_sites_) + (known * (at_sites_ + 1) / (events_ + 2) / ratio);
  events_ = (memory * events_) + 1;
  evidence_ = (memory * evidence_) + std::log(ratio);
  if (sites_.size() == kMostSites) {
    sites_.erase(sites_.begin());
  }
  Site added{place};
  for (Site& site : sites_) {
    const double variance = kLeastVariance + squared_distance(place, site.place);
    added.variance = std::min(added.variance, variance);
    if (variance < site.variance) {
      site.variance = variance;
      site.share = std::clamp(share(site), 1 / Archive::kLargest, 1.0);
    }
  }
  added.share = sites_.empty() ? 1 : std::clamp(share(added), 1 / Archive::kLargest, 1.0);
  sites_.push_back(added);
}

void Places::archive(Archive& archive) {
  archive.number("events", events_, 0);
  archive.number("at_sites", at_sites_, 0, events_ + 1);
  archive.any("evidence", evidence_);
  archive.size("count", sites_, "share");
  archive.check(sites_.size() <= kMostSites);
  for (Site& site : sites_) {
    archive_place(archive, "place", site.place);
    archive.any("variance", site.variance);
    archive.any("share", site.share);
  }
}

void Exits::visit(const Places::Place& place) {
  visits_.resize(std::min(visited_ + 1, kMostVisits));
  visits_[visited_++ % kMostVisits] = place;
}

void Exits::add(const Places::Place& place) {
  places_.add(place, [&](const Places::Site& site) {
    double sum = 1;  // the target that vanished there
    for (const Places::Place& visit : visits_) {
      sum += site.kernel(visit);
    }
    return sum / static_cast<double>(visits_.size() + 1);
  });
}

void Exits::archive(Archive& archive) {
  places_.archive(archive);
  archive.number("visited", visited_, 0);
  visits_.resize(std::min(visited_, kMostVisits));
  for (Places::Place& place : visits_) {
    archive_place(archive, "visit", place);
  }
}

}  // namespace fatrack::tracking
