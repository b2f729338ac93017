#pragma once

#include <algorithm>
#include <exception>
#include <functional>
#include <memory>

#include "common/numbers.hpp"

namespace fatrack {

class Interrupted : public std::exception {};

// `asked_to_stop` is called now and then, on the thread that entered the library.
void set_interrupt_check(bool (*asked_to_stop)());

// Throws Interrupted if the caller wants out. Costs one clock reading.
void poll_interrupt();

using RangeTask = std::function<void(Index begin, Index end, int worker)>;
void run_on_threads(Index count, Index grain, int workers, const RangeTask& task);

// While one lives, this thread's parallel loops share their helpers instead of starting new ones.
// Helpers never outlive a call into the library, so a process may fork afterwards.
class Team {
 public:
  Team();
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  Team(Team&&) = delete;
  Team& operator=(Team&&) = delete;
  ~Team();

  void run(Index count, Index grain, int workers, const RangeTask& task);

 private:
  struct Crew;
  std::unique_ptr<Crew> crew_;  // made on first use
  Team* outer_;
};

// Calls task(begin, end, worker) on pieces of [0, count), `grain` items at a time.
template <class Task>
void parallel_for(Index count, Index grain, int threads, const Task& task) {
  if (threads <= 1 || count < 2 * grain) {
    task(Index{0}, count, 0);
  } else {
    run_on_threads(count, grain, static_cast<int>(std::min<Index>(threads, count / grain)), task);
  }
}

}  // namespace fatrack
