#pragma once

#include <functional>
#include <span>
#include <vector>

#include "common/archive.hpp"
#include "estimation/sizes.hpp"

namespace fatrack::tracking {

// Where something happens more often than elsewhere, such as a target's birth. Each recent event
// has a Gaussian kernel that reaches to its nearest neighbour. Places are in units of the noise.
class Places {
 public:
  using Place = MeasurementVector;
  struct Site {
    Place place{};
    double variance = kInfinity;
    double share = 1;  // of all the chances for an event, those under its kernel

    [[nodiscard]] double kernel(const Place& other) const;
  };
  using Share = std::function<double(const Site&)>;

  // The events' rate here over their mean rate. It is 1 until the kernels have foretold the events
  // better than an even rate has.
  [[nodiscard]] double ratio(const Place& place) const {
    return is_in_use() ? mixed(mapped(place)) : 1;
  }
  [[nodiscard]] bool is_in_use() const { return evidence_ > 0; }
  void add(const Place& place, const Share& share);

  void archive(Archive& archive);

 private:
  [[nodiscard]] double mapped(const Place& place) const;
  [[nodiscard]] double mixed(double mapped) const;

  std::vector<Site> sites_;
  double events_ = 0;
  double at_sites_ = 0;  // of those
  double evidence_ = 0;  // in nats
};

// Where targets vanish. The chances for that are the places where targets have been.
class Exits {
 public:
  [[nodiscard]] const Places& places() const { return places_; }
  void visit(const Places::Place& place);
  void add(const Places::Place& place);

  void archive(Archive& archive);

 private:
  Places places_;
  std::vector<Places::Place> visits_;  // a ring
  Index visited_ = 0;
};

}  // namespace fatrack::tracking
