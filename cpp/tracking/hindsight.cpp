#include "tracking/hindsight.hpp"

#include <algorithm>
#include <optional>

#include "common/parallel.hpp"
#include "tracking/initiator.hpp"
#include "tracking/weights.hpp"

namespace fatrack::tracking {
namespace {

// Later detections must pin the state down before they can choose earlier ones.
constexpr Index kScansToTrust = 8;

class Messenger {
 public:
  Messenger(const Settings& settings, Memory& memory)
      : settings_(&settings),
        memory_(&memory),
        stride_(state_stride(settings.model)),
        kalman_(make_kalman(settings.model)) {}

  // With `claims`, the track's early detections are chosen anew.
  void send(Track& track, const Claims* claims) {
    track.messages.assign(track.states.size(), 0);
    const Index last = claims != nullptr ? track.first : memory_->first_open(track) - 1;
    for (Index number = track.end() - 1; number >= last; --number) {
      if (const Index ahead = number - 3; ahead >= last && track.step(ahead).detection >= 0) {
        prefetch(&memory_->scan(ahead).positions[Index{track.step(ahead).detection} *
                                                 settings_->model.measurement_size]);
      }
      double* later = &track.messages[(number - track.first) * stride_];
      if (claims != nullptr && number < track.end() - kScansToTrust) {
        choose_again(track, number, later, *claims);
      }
      if (number > last) {
        const Step& step = track.step(number);
        const Index offset = Index{std::max(step.detection, 0)} * settings_->model.measurement_size;
        // Squared, since a doubtful detection tells less than its probability. One whose feature
        // speaks against it tells less still, or a track that has strayed would pull its own past
        // along.
        const double weight =
            step.detection >= 0 ? square(step.probability) * std::min(step.feature_ratio, 1.0) : 0;
        kalman_->set_step(memory_->step_seconds(number));
        kalman_->look_back(track.state(number, stride_),
                           memory_->scan(number).positions.data() + offset, weight, later,
                           later - stride_);
      }
    }
  }

 private:
  void choose_again(Track& track, Index number, const double* message, const Claims& claims) {
    constexpr double kVague = 1e4;
    const Scan& scan = memory_->scan(number);
    const double* state = track.state(number, stride_);
    vague_.assign(state, state + stride_);
    std::for_each(vague_.begin() + settings_->model.state_size, vague_.end(),
                  [](double& value) { value *= kVague; });
    if (!kalman_->combine(vague_.data(), message, vague_.data())) {
      return;
    }
    Expectation expected;
    kalman_->expect(vague_.data(), expected);
    edges_.clear();
    scan.gate(settings_->model, *kalman_, expected, settings_->gate, edges_);
    Weigher(*settings_, scan, memory_->clutter_features, true)
        .weigh(expected, track.forecast(number), kFirstBelief, edges_);
    double total = 1;
    Edge best{.detection = -1, .weight = 1};
    for (Edge& edge : edges_) {
      total += edge.weight *= claims.left_for(track, number, edge.detection);
      best = edge.weight > best.weight ? edge : best;
    }
    Step& step = track.step(number);
    step.detection = best.detection;
    step.probability = step.trust =
        best.detection >= 0 && std::isfinite(total) ? best.weight / total : 0;
    step.feature_ratio = best.feature_ratio;
  }

  const Settings* settings_;
  Memory* memory_;
  Index stride_;
  std::unique_ptr<Kalman> kalman_;
  std::vector<double> vague_;
  std::vector<Edge> edges_;
};

bool may_start_again(const Memory& memory, const Track& track) {
  return !memory.known_tracks && track.first >= memory.final_scans &&
         std::ssize(track.steps) > kScansToTrust &&
         track.settled < track.end() - kScansToTrust / 2 && track.has_forecasts();
}

void set_reserved(Memory& memory, const Track& track, const std::vector<Step>& steps, Role role) {
  for (Index number = track.first; number <= std::min(track.settled, track.end() - 1); ++number) {
    if (const int detection = steps[number - track.first].detection; detection >= 0) {
      memory.scan(number).roles[detection] = role;
    }
  }
}

// Starts the track at its first detection that position and feature both vouch for.
// If there is none, it gets back the steps that it had `before`.
void start_again(const Settings& settings, Memory& memory, Track& track,
                 std::vector<Step>& before) {
  const Index stride = state_stride(settings.model);
  set_reserved(memory, track, before, Role::kOpen);
  for (Index number = track.first; number <= track.end() - kScansToTrust; ++number) {
    const Step step = track.step(number);
    Scan& scan = memory.scan(number);
    if (step.detection >= 0 && step.probability > 0.8 && step.feature_ratio >= 1 &&
        scan.roles[step.detection] != Role::kReserved) {
      track.messages.erase(track.messages.begin(),
                           track.messages.begin() + ((number - track.first) * stride));
      track.forget_before(number, stride);
      make_seeder(settings, track.pace, memory.step_seconds(number + 1),
                  memory.scan(number + 1).clutter_density)
          .seed(&scan.positions[Index{step.detection} * settings.model.measurement_size],
                track.states.data());
      track.steps[0].score = 0;
      // From a seed, filtering without messages could go anywhere.
      track.guided_until = std::max(track.guided_until, number + kScansToTrust);
      track.settled = number;
      before.clear();
      break;
    }
  }
  if (!before.empty()) {
    track.steps.swap(before);
  }
  set_reserved(memory, track, track.steps, Role::kReserved);
}

}  // namespace

Claims::Claims(const Memory& memory, int threads)
    : first_scan_(memory.first_scan), held_(memory.scans.size()) {
  constexpr Index kScansAtOnce = 8;
  constexpr Index kWorthAThread = 128;
  parallel_for(std::ssize(held_), kScansAtOnce,
               std::ssize(memory.tracks) < kWorthAThread ? 1 : threads,
               [&](Index begin, Index end, int) {
                 for (Index k = begin; k < end; ++k) {
                   held_[k].resize(memory.scans[k].size());
                 }
                 for (const Track& track : memory.tracks) {
                   for (Index number = std::max(track.first, first_scan_ + begin);
                        number < std::min(track.end(), first_scan_ + end); ++number) {
                     if (const Step& step = track.step(number); step.detection >= 0) {
                       held_[number - first_scan_][step.detection] += step.probability;
                     }
                   }
                 }
               });
}

double Claims::left_for(const Track& track, Index number, int detection) const {
  const Step& step = track.step(number);
  const double own = step.detection == detection ? step.probability : 0;
  return std::max(1 - held_[number - first_scan_][detection] + own, 0.02);
}

void send_messages_back(const Settings& settings, Memory& memory) {
  std::vector<std::vector<Step>> young_steps(memory.tracks.size());
  std::optional<Claims> claims;
  for (Index m = 0; m < std::ssize(memory.tracks); ++m) {
    if (may_start_again(memory, memory.tracks[m])) {
      young_steps[m] = memory.tracks[m].steps;
      if (!claims) {
        claims.emplace(memory, settings.threads);
      }
    }
  }
  parallel_for(std::ssize(memory.tracks), 64, settings.threads, [&](Index begin, Index end, int) {
    Messenger messenger(settings, memory);
    for (Index m = begin; m < end; ++m) {
      poll_interrupt();
      Track& track = memory.tracks[m];
      if (track.has_forecasts() || track.guided_until > memory.final_scans) {
        messenger.send(track, !young_steps[m].empty() && claims ? &*claims : nullptr);
      }
    }
  });
  for (Index m = 0; m < std::ssize(memory.tracks); ++m) {
    if (!young_steps[m].empty()) {
      start_again(settings, memory, memory.tracks[m], young_steps[m]);
    }
  }
}

}  // namespace fatrack::tracking
