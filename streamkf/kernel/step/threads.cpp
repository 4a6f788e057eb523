// Shares a large batch among threads. Each stream's readings stay in order, so no bit changes.
#include <algorithm>
#include <cstdlib>
#include <future>
#include <thread>

#include "kernel/step/rows.hpp"

#ifdef __linux__
#include <sched.h>
#endif

namespace streamkf {
namespace {

// Doubles of state that a thread must have to pass through: about a millisecond's work.
constexpr std::size_t kShare = 1 << 20;
constexpr int kMostThreads = 256;  // Whatever OMP_NUM_THREADS asks for.

std::size_t most_threads() {
  const char* asked = std::getenv("OMP_NUM_THREADS");
  if (asked && std::atoi(asked) > 0) return std::min(std::atoi(asked), kMostThreads);
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::thread::hardware_concurrency();
}

// Where a stream first comes again.
std::size_t end_of_wave(const Batch& batch, std::size_t streams) {
  const std::int64_t *first = batch.ids + batch.first, *stop = batch.ids + batch.count;
  if (std::adjacent_find(first, stop, std::greater_equal<>()) == stop) return batch.count;
  std::vector<bool> seen(streams);
  for (; first != stop && !seen[*first]; ++first) seen[*first] = true;
  return first - batch.ids;
}

}  // namespace

void run_in_threads(Run run, const Spec& spec, Batch batch, std::size_t streams) {
  const auto threads_for = [&](std::size_t count) { return count * spec.belief_size / kShare; };
  const std::size_t most = spec.general || threads_for(batch.count) < 2 ? 1 : most_threads();
  while (most > 1) {
    const std::size_t first = batch.first, count = end_of_wave(batch, streams) - first;
    const std::size_t threads = std::min(most, threads_for(count));
    if (threads < 2) break;
    std::vector<std::future<void>> others;
    for (std::size_t k = 1; k < threads; ++k) {
      batch.first = first + count * k / threads;
      batch.stop = first + count * (k + 1) / threads;
      // Where no thread can be had, `get` does the work.
      others.push_back(std::async(std::launch::async | std::launch::deferred, [=, &spec]() mutable {
        Lines workspace(workspace_size(spec) * kWidestLanes);
        batch.workspace = workspace.data();
        run(spec, batch);
      }));
    }
    batch.first = first;
    batch.stop = first + count / threads;
    run(spec, batch);
    for (auto& other : others) other.get();
    batch.first = first + count;
  }
  batch.stop = batch.count;
  run(spec, batch);
}

}  // namespace streamkf
