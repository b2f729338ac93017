#include "tracking/life_cycle.hpp"

#include <algorithm>

#include "common/parallel.hpp"

namespace fatrack::tracking {
namespace {

constexpr double kAiling = -1.5;
constexpr double kFading = -2.5;  // a miss or two at the very end is no reason to cut
// A manoeuvre can throw a target twice as far as the gate reaches.
constexpr double kManoeuvreGate = 4;
// In scans: how long a track may still be merged into an older one, and by how much that is older.
constexpr Index kYouth = 64;
constexpr Index kSeniority = 16;
constexpr double kHeirShare = 0.6;  // of confirm_score, to take over from a track that is ending

int detection_at(const Track& track, Index number) {
  return number >= track.first && number < track.end() ? track.step(number).detection : -1;
}

}  // namespace

double next_health(const Settings& settings, double health, double ratio, bool outbid) {
  const double detected = settings.capped_detection_probability();
  const double miss = -std::log(1 - std::min(detected, 0.9));
  const double change = ratio > 0 ? std::clamp(std::log(detected * ratio) / miss, -1.0, 2.0) : -1;
  return std::min(0.0, health + (outbid ? 3 * change : change));
}

LifeCycle::LifeCycle(const Settings& settings, Memory& memory)
    : settings_(&settings),
      memory_(&memory),
      stride_(state_stride(settings.model)),
      kalman_(make_kalman(settings.model)),
      initiators_{Initiator(settings, Pace::kAny), Initiator(settings, Pace::kSlow)} {}

void LifeCycle::run(std::vector<double>& unclaimed) {
  Memory& memory = *memory_;
  const Index number = memory.end_scan() - 1;
  Scan& scan = memory.scan(number);
  ready_.clear();
  if (number > 0) {
    grow_tentative_tracks(number, unclaimed);
  }
  for (Index k = 0; k < scan.size(); ++k) {
    scan.roles[k] = unclaimed[k] >= 0.5 ? Role::kSeed : Role::kOpen;
  }
  merge_into_elders();
  list_ailing(kAiling);
  confirm_tracks();
  for (Track& track : memory.tracks) {
    if (!track.ended && is_spent(track)) {
      end(track);
    }
  }
}

// Also lists those that are ready to be confirmed.
void LifeCycle::grow_tentative_tracks(Index number, std::vector<double>& unclaimed) {
  constexpr Index kWorthAThread = 512;
  const Scan& scan = memory_->scan(number);
  auto& tentative = memory_->tentative;
  const Index paces = std::isnan(settings_->max_speed) ? 2 : 1;
  for (Index pace = 0; pace < paces; ++pace) {
    initiators_[pace].bid(memory_->scan(number - 1), scan, unclaimed, tentative[pace]);
  }
  parallel_for(paces, 1, scan.size() < kWorthAThread ? 1 : settings_->threads,
               [&](Index begin, Index end, int) {
                 for (Index pace = begin; pace < end; ++pace) {
                   initiators_[pace].settle(scan, tentative[pace]);
                 }
               });
  for (Index pace = 0; pace < paces; ++pace) {
    initiators_[pace].advance(scan, number, unclaimed, tentative[pace]);
    const std::span<const double> scores = initiators_[pace].scores();
    for (Index k = 0; k < std::ssize(scores); ++k) {
      if (scores[k] >= kHeirShare * settings_->confirm_score && tentative[pace][k].evidence > 0) {
        ready_.push_back(&tentative[pace][k]);
      }
    }
  }
}

void LifeCycle::confirm_tracks() {
  Memory& memory = *memory_;
  const Index number = memory.end_scan() - 1;
  std::ranges::stable_sort(ready_, std::greater{}, &Track::evidence);
  holders_.clear();
  for (Track* young : ready_) {
    poll_interrupt();
    if (is_twin(*young)) {
      young->ended = true;
    } else if (Track* old = predecessor(*young)) {
      // A young track beside an ailing one may be the same target after a manoeuvre. It gets no id
      // of its own: it waits until the other recovers, or ends and is continued by it.
      if (is_spent(*old)) {
        reserve_past(*young, best_scan(*old) + 1, old);
        count_holder(*old, -1);
        splice(*old, *young);
        count_holder(*old, 1);
        young->ended = true;
      }
    } else if (young->steps.back().score >= settings_->confirm_score) {
      reserve_past(*young, young->first, nullptr);
      young->id = memory.next_id++;
      young->born = number;
      memory.tracks.push_back(*young);
      count_holder(*young, 1);
      young->ended = true;
    }
  }
  if (std::ranges::any_of(ready_, &Track::ended)) {
    for (std::vector<Track>& pool : memory.tentative) {
      std::erase_if(pool, [](const Track& track) { return track.ended; });
    }
  }
}

// Whether a track of the other pace has been confirmed on its newest detections.
bool LifeCycle::is_twin(const Track& young) const {
  constexpr Index kRecent = 2;
  for (Index number = std::max(young.first, young.end() - kRecent); number < young.end();
       ++number) {
    const int detection = young.step(number).detection;
    if (detection >= 0 && memory_->scan(number).roles[detection] == Role::kReserved) {
      return true;
    }
  }
  return false;
}

bool LifeCycle::is_spent(const Track& track) const {
  return !(track.steps.back().score > -settings_->max_misses);
}

void LifeCycle::list_ailing(double health) {
  ailing_.clear();
  for (Index m = 0; m < std::ssize(memory_->tracks); ++m) {
    if (const Track& track = memory_->tracks[m];
        !track.ended && track.steps.back().score <= health) {
      ailing_.push_back(m);
    }
  }
}

// A large target can give a second track, which then starves the first. The older id carries on.
void LifeCycle::merge_into_elders() {
  list_ailing(-settings_->max_misses);
  if (ailing_.empty()) {
    return;
  }
  Index eldest = memory_->end_scan();
  for (const Index m : ailing_) {
    eldest = std::min(eldest, memory_->tracks[m].born);
  }
  for (Track& young : memory_->tracks) {
    if (young.ended || young.end() - young.born > kYouth || young.born - eldest < kSeniority ||
        is_spent(young) || young.steps.back().detection < 0) {
      continue;
    }
    poll_interrupt();
    Track* old = predecessor(young);
    if (old == nullptr || young.born - old->born < kSeniority) {
      continue;
    }
    Index from = old->end();
    while (from > std::max({old->first + 1, young.first, memory_->final_scans}) &&
           old->step(from - 1).detection < 0) {
      --from;
    }
    Track heir = young;
    heir.forget_before(from, stride_);
    if (!heir.steps.empty()) {
      splice(*old, heir);
      for (Step& step : std::span(old->steps).last(heir.steps.size())) {
        step.score = 0;
      }
      young.resize(from - young.first, stride_);
      young.ended = true;
    }
  }
  std::erase_if(memory_->tracks, [](const Track& track) { return track.steps.empty(); });
}

void LifeCycle::finish() {
  for (Track& track : memory_->tracks) {
    if (!track.ended && track.steps.back().score < kFading) {
      end(track);
    }
  }
}

// Where the track was last at its best, among the scans that it may still be cut back to.
Index LifeCycle::best_scan(const Track& track) const {
  Index best = track.end() - 1;
  for (Index number = best - 1; number >= memory_->first_open(track) - 1; --number) {
    best = track.step(number).score > track.step(best).score ? number : best;
  }
  return best;
}

void LifeCycle::end(Track& track) const {
  track.resize(best_scan(track) + 1 - track.first, stride_);
  track.ended = true;
}

// The ailing track that lay nearest to the young one: when it began to fail or, for a confirmed
// young track, at any time since.
Track* LifeCycle::predecessor(const Track& young) {
  Track* nearest = nullptr;
  double limit = kManoeuvreGate * settings_->gate;
  std::vector<Edge> edges;
  Expectation expected;
  for (const Index m : ailing_) {
    Track& old = memory_->tracks[m];
    if (old.steps.back().score >= kAiling) {
      continue;  // another has just taken it over
    }
    for (Index number = std::max(young.first, best_scan(old)); number < young.end(); ++number) {
      if (young.step(number).detection < 0) {
        continue;
      }
      kalman_->expect(old.state(number, stride_), expected);
      edges.clear();
      kalman_->gate(expected, memory_->scan(number).positions.data(),
                    {&young.step(number).detection, 1}, limit, edges);
      if (!edges.empty()) {
        limit = edges[0].distance;
        nearest = &old;
      }
      if (young.id < 0) {
        break;
      }
    }
  }
  return nearest;
}

// How many confirmed tracks hold each of a scan's detections.
const std::vector<int>& LifeCycle::holders(Index number) {
  const auto [place, is_new] = holders_.try_emplace(number, memory_->scan(number).size(), 0);
  if (is_new) {
    for (const Track& track : memory_->tracks) {
      if (const int detection = detection_at(track, number); detection >= 0) {
        ++place->second[detection];
      }
    }
  }
  return place->second;
}

void LifeCycle::count_holder(const Track& track, int change) {
  for (auto& [number, counts] : holders_) {
    if (const int detection = detection_at(track, number); detection >= 0) {
      counts[detection] += change;
    }
  }
}

// A young track keeps its past, back to `earliest` or to a detection that another track holds.
void LifeCycle::reserve_past(Track& young, Index earliest, const Track* except) {
  const Index newest = young.end() - 1;
  Index start = newest;
  for (Index past = newest; past >= std::max(earliest, young.first); --past) {
    if (const int detection = young.step(past).detection; detection >= 0) {
      const int own = except != nullptr && detection_at(*except, past) == detection ? 1 : 0;
      if (past < newest && holders(past)[detection] > own) {
        break;
      }
      memory_->scan(past).roles[detection] = Role::kReserved;
      start = past;
    }
  }
  young.forget_before(start, stride_);
  young.settled = newest;
  for (Step& step : young.steps) {
    step.score = 0;
    step.belief = kFirstBelief;
  }
}

// The old track continues with the young one's steps.
void LifeCycle::splice(Track& old, const Track& young) const {
  const Index kept = young.first - old.first;
  std::ranges::copy(young.steps, old.steps.begin() + kept);
  std::ranges::copy(young.states, old.states.begin() + (kept * stride_));
  old.forecasts.resize(std::min(kept, std::ssize(old.forecasts)));
  old.augmented = {};
  old.settled = std::max(young.settled, young.first);
  // All before the joint is now beyond re-filtering, so no other track may take it either.
  for (Index number = std::max(old.first, memory_->final_scans); number <= old.settled; ++number) {
    if (const int detection = old.step(number).detection; detection >= 0) {
      memory_->scan(number).roles[detection] = Role::kReserved;
    }
  }
}

}  // namespace fatrack::tracking
