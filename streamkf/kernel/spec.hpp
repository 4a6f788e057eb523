// What the kernel is told and what it answers: plain data, shared by every instruction set.
#pragma once

#include <cstddef>
#include <cstdint>

namespace streamkf {

// ---- A model ----

enum class Family { kComponents, kMatrices, kMixture };
enum class Shape { kLevel, kTrend, kSeasonal, kRegression };

// One component: a run of states with one transition and one discount.
struct Block {
  Shape shape;
  int start;
  int size;
  double decay_per_step;    // -log(discount)
  double decay_per_second;  // log(2) / half-life
  double period;
  double ceiling;  // forgetting stops at this variance, in units of the noise
  bool has_prior;
  double step_growth = 0;  // the kernel's own growth over one step, worked out ahead
};

// One member of a mixture: a random walk (1 state) or an integrated one (2 states).
struct Candidate {
  int states;
  double ratio;  // state variance a step, over the noise variance
};

constexpr int kMostCandidates = 32;

struct Spec {
  Family family;
  int states;
  int series;
  int regressors;
  int belief_size;  // doubles in the first section of a row
  bool robust;
  bool learns_noise;
  bool restartable;       // nothing was given as a prior, so nothing is lost by starting again
  double noise_discount;
  double vague_variance;  // a young stream's forecast variance above this is "not known yet"
  double warmup;          // readings
  const double* initial;  // a new stream's row
  const double* design;   // (series, states)
  const double* obs_var;  // (series), in units of the noise
  const double* jump;     // (states): the direction in which a lasting step moves the state
  const double* transition;    // (states, states)
  const double* state_factor;  // the state noise: D, then packed U
  const Block* blocks;
  int block_count;
  const Candidate* candidates;
  int candidate_count;
};

// ---- A stream's row: belief, clock and guard, each a whole number of cache lines ----

constexpr int kLine = 8;
constexpr int kClockSize = 24;
constexpr int kGuardSize = 8;
constexpr double kVague = 0x1p80;  // the prior variance of what is unknown, in units of the noise

constexpr int factor_size(int states) { return states * (states + 3) / 2; }

// The belief starts with the number of readings taken, or kUnstarted. Each filter in it is then
// its noise variance, degrees of freedom, mean, D and packed U; in a mixture a weight comes first.
constexpr double kUnstarted = -1;
constexpr int kNoiseSize = 2;

constexpr int kClockWindow = 7;
constexpr int kClockRecent = 6;
enum ClockField {
  kLastTime,
  kInterval,    // typical, in seconds; 0 until known
  kSampledAt,   // when the window last took a sample
  kUnsampled,   // readings since then
  kSamples,
  kWindow,
  kRecentTimes = kWindow + kClockWindow,
  kRecentValues = kRecentTimes + kClockRecent,
};
static_assert(kRecentValues + kClockRecent == kClockSize);

enum GuardField {
  kPrevious,    // the last value taken; NaN before the first
  kResolution,  // the smallest recent move; 0 until the stream has moved
  kTies,        // the share of recent readings that repeat the one before
  kRun,         // outliers in a row, signed by their side
  kTrouble,     // readings for which the last run of outliers still counts as recent
  kSteady,      // readings in a row that moved far less than the noise allows
};

// ---- A batch ----

enum Status : std::uint8_t { kWarmup, kOk, kOutlier, kMissing, kLate, kDuplicate, kForecast };

enum Output {
  kMean,
  kSd,
  kRate,
  kPredicted,
  kPredictedSd,
  kLower,
  kUpper,
  kNoise,
  kDof,
  kSlack,         // a move no larger than this may be one count of the sensor
  kStepSeconds,   // the typical interval
  kOutputCount,
};

struct Batch {
  std::size_t count;
  const std::int64_t* ids;
  const double* values;        // (count, series); null when forecasting
  const double* times;         // null, or NaN, for none; seconds ahead when forecasting
  const bool* arrived;         // null, or whether each time is only that of arrival
  const double* regressors;    // (count, regressors)
  double* rows;
  bool clocked;                // some row has had a time, so clocks must be loaded
  double* outputs;             // (output_count, count, series)
  int output_count;
  std::uint8_t* statuses;      // (count, series)
  double* workspace;
};

constexpr int row_size(const Spec& spec) { return spec.belief_size + kClockSize + kGuardSize; }

// In lanes: a row, a spare row, the readings and their outputs, and the temporaries of the
// deepest call, which squares a transition.
constexpr std::size_t workspace_size(const Spec& spec) {
  const std::size_t n = spec.states;
  return 2 * row_size(spec) + (kOutputCount + 2) * spec.series + 5 * n * n + 16 * n;
}

using Run = void (*)(const Spec&, const Batch&);
constexpr int kLargestFixedSize = 8;

namespace scalar { Run select_run(const Spec&); double growth_over(double decay); }
namespace baseline { Run select_run(const Spec&); }
namespace avx2 { Run select_run(const Spec&); }
namespace avx512 { Run select_run(const Spec&); }

}  // namespace streamkf
