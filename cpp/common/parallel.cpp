#include "common/parallel.hpp"

#include <atomic>
#include <chrono>
#include <deque>
#include <system_error>
#include <thread>
#include <utility>

namespace fatrack {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollPeriod = std::chrono::milliseconds(50);

bool (*interrupt_check)() = nullptr;
// Set on helper threads, which learn of a stop from the thread that started them.
thread_local const std::atomic<bool>* helper_stop = nullptr;
thread_local Team* current_team = nullptr;

// The next loop usually follows within microseconds, sooner than a sleeping thread could wake.
template <class Done>
void wait_until(const Done& done) {
  constexpr int kSpins = 20000;
  for (int spins = 0; !done(); spins = std::min(spins + 1, kSpins)) {
    if (spins < kSpins) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(200));
    }
  }
}

}  // namespace

void set_interrupt_check(bool (*asked_to_stop)()) { interrupt_check = asked_to_stop; }

void poll_interrupt() {
  if (helper_stop != nullptr) {
    if (helper_stop->load(std::memory_order_relaxed)) {
      throw Interrupted();
    }
    return;
  }
  thread_local Clock::time_point last_poll;
  const auto now = Clock::now();
  if (now - last_poll >= kPollPeriod) {
    last_poll = now;
    if (interrupt_check != nullptr && interrupt_check()) {
      throw Interrupted();
    }
  }
}

struct Team::Crew {
  // A worker does its own stretch first, which is still in its cache from the loop before, and then
  // helps the others.
  struct alignas(64) Member {
    std::atomic<Index> next{0};
    Index end = 0;
    std::atomic<bool> has_work{false};
    std::exception_ptr error;
    std::thread thread;
  };

  std::deque<Member> members{1};  // the first is the caller
  std::atomic<bool> stop{false};
  std::atomic<bool> disband{false};
  const RangeTask* task = nullptr;
  Index count = 0;
  Index grain = 1;
  int workers = 1;

  void drain(int worker) {
    try {
      for (int turn = 0; turn < workers; ++turn) {
        Member& owner = members[(worker + turn) % workers];
        for (Index piece = owner.next++; piece < owner.end && !stop; piece = owner.next++) {
          (*task)(piece* grain, std::min((piece + 1) * grain, count), worker);
        }
      }
    } catch (...) {
      // Only the first failure is the cause; the others follow from the stop.
      if (!stop.exchange(true)) {
        members[worker].error = std::current_exception();
      }
    }
  }

  void serve(Member& self, int worker) {
    helper_stop = &stop;
    while (true) {
      wait_until([&] { return self.has_work || disband; });
      if (!self.has_work) {
        return;
      }
      drain(worker);
      self.has_work = false;
    }
  }

  void hire(int wanted) {
    while (std::ssize(members) < wanted) {
      const auto worker = static_cast<int>(members.size());
      Member& member = members.emplace_back();
      try {
        member.thread = std::thread([this, &member, worker] { serve(member, worker); });
      } catch (const std::system_error&) {
        members.pop_back();  // out of threads: those already running do the work
        break;
      }
    }
    workers = std::min(wanted, static_cast<int>(members.size()));
  }

  void await(const Member& member) {
    wait_until([&] {
      try {
        if (!stop) {
          poll_interrupt();
        }
      } catch (const Interrupted&) {
        stop = true;
        members[0].error = std::current_exception();
      }
      return !member.has_work;
    });
  }
};

Team::Team() : outer_(std::exchange(current_team, this)) {}

Team::~Team() {
  current_team = outer_;
  if (crew_) {
    crew_->disband = true;
    for (Crew::Member& member : crew_->members) {
      if (member.thread.joinable()) {
        member.thread.join();
      }
    }
  }
}

void Team::run(Index count, Index grain, int workers, const RangeTask& task) {
  if (!crew_) {
    crew_ = std::make_unique<Crew>();
  }
  Crew& crew = *crew_;
  crew.hire(workers);
  crew.task = &task;
  crew.count = count;
  crew.grain = grain;
  crew.stop = false;
  const Index pieces = (count + grain - 1) / grain;
  for (int worker = 0; worker < crew.workers; ++worker) {
    crew.members[worker].next = pieces * worker / crew.workers;
    crew.members[worker].end = pieces * (worker + 1) / crew.workers;
  }
  for (int worker = 1; worker < crew.workers; ++worker) {
    crew.members[worker].has_work = true;
  }
  // A signal handler that calls the library from inside this loop must get a team of its own.
  Team* const mine = std::exchange(current_team, nullptr);
  crew.drain(0);
  for (int worker = 1; worker < crew.workers; ++worker) {
    crew.await(crew.members[worker]);
  }
  current_team = mine;
  for (Crew::Member& member : crew.members) {
    if (member.error) {
      std::rethrow_exception(std::exchange(member.error, nullptr));
    }
  }
}

void run_on_threads(Index count, Index grain, int workers, const RangeTask& task) {
  if (current_team != nullptr) {
    current_team->run(count, grain, workers, task);
  } else {
    Team().run(count, grain, workers, task);
  }
}

}  // namespace fatrack
