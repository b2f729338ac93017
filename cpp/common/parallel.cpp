#include "common/parallel.hpp"

#include <atomic>
#include <chrono>
#include <future>
#include <system_error>
#include <vector>

namespace fatrack {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollPeriod = std::chrono::milliseconds(50);

bool (*interrupt_check)() = nullptr;
thread_local Clock::time_point last_poll;
// Set on helper threads, which learn of a stop from the thread that started them.
thread_local const std::atomic<bool>* helper_stop = nullptr;

}  // namespace

void set_interrupt_check(bool (*asked_to_stop)()) { interrupt_check = asked_to_stop; }

void poll_interrupt() {
  if (helper_stop != nullptr) {
    if (helper_stop->load(std::memory_order_relaxed)) {
      throw Interrupted();
    }
    return;
  }
  const auto now = Clock::now();
  if (now - last_poll >= kPollPeriod) {
    last_poll = now;
    if (interrupt_check != nullptr && interrupt_check()) {
      throw Interrupted();
    }
  }
}

void run_on_threads(Index count, Index grain, int workers, const RangeTask& task) {
  std::atomic<Index> next{0};
  std::atomic<bool> stop{false};
  const auto drain = [&](int worker) {
    for (Index begin = next.fetch_add(grain); begin < count && !stop.load();
         begin = next.fetch_add(grain)) {
      task(begin, std::min(begin + grain, count), worker);
    }
  };
  std::vector<std::future<void>> helpers;  // each joins its thread when destroyed
  for (int worker = 1; worker < workers; ++worker) {
    try {
      helpers.push_back(std::async(std::launch::async, [&, worker] {
        helper_stop = &stop;
        drain(worker);
        helper_stop = nullptr;
      }));
    } catch (const std::system_error&) {
      break;  // out of threads: those already running do the work
    }
  }
  try {
    drain(0);
    for (auto& helper : helpers) {
      while (helper.wait_for(kPollPeriod) != std::future_status::ready) {
        poll_interrupt();
      }
      helper.get();
    }
  } catch (...) {
    stop.store(true);
    throw;
  }
}

}  // namespace fatrack
