// What the kernel is told and what it answers: plain data, shared by every instruction set.
#pragma once

#include <cstddef>
#include <cstdint>

#include "kernel/math/dense.hpp"

namespace streamkf {

// ---- A model ----

enum class Family { kComponents, kMatrices, kMixture, kSpline, kWindow, kGeneralised };
enum class Law {
  kPoisson,
  kBinomial,
  kGamma,
  kBeta,
  kNegativeBinomial,
  kMultinomial,
  kPowerPoisson,
  kPowerExponential
};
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
  bool adaptive = false;   // it forgets in proportion to the last squared error
  bool lagged = false;     // its regressors are the stream's own last readings
  double step_growth = 0;  // the kernel's own growth over one step, worked out ahead
};

// One member of a mixture: a random walk (1 state), or with 2 states an integrated one, or a slow
// one with a deviation that fades.
struct Candidate {
  int states;
  double ratio;   // state variance a step, over the noise variance
  double fading;  // -log of the share of a deviation that outlasts a step, or 0 for none
  bool daily;     // it describes the readings less the stream's daily cycle
  double first_weight;
};

// After its members a mixture has these, and then the cycle's cosine and sine for each harmonic.
enum MixtureField {
  kStretch,  // of the 95% interval
  kLastValue,
  kWasHeld,
  kLastValueAdvantage,  // the error that repeating the last value has lately saved
  kAdvantageAfterOutlier,
  kCycleAge,  // in days
  kCycleLevel,
  kCycleError,
  kCycleTerms,
};
constexpr int kCycleHarmonics = 6;  // Down to a period of 4 hours, for the edges of office hours.
constexpr int kMixtureFields = kCycleTerms + 2 * kCycleHarmonics;

constexpr int kMostCandidates = 32;   // The size of arrays on the stack.
constexpr double kLentWeight = 1e-4;  // about the chance of a change to each member, a reading

// A matrix for each step. One that stays the same has a stride of 0.
struct Varying {
  const double* data;
  std::size_t stride;

  const double* at(std::size_t step) const { return data + step * stride; }
};

// The single values of a model, which pass from Python to the kernel as they are.
struct ModelScalars {
  Family family = Family::kComponents;
  int states = 1;
  int series = 1;
  bool learns_noise = false;
  bool noiseless = false;    // some combination of the series has no noise
  bool restartable = false;  // nothing was given as a prior, so nothing is lost by starting again
  double noise_discount = 1;
  double vague_variance = 0;     // a young stream's forecast variance above this is "not known yet"
  double warmup = 0;             // readings
  std::size_t length = 0;        // the steps that there are matrices for, or 0 for any number
  double collapse_constant = 0;  // what a collapsed vector's rest adds to loglik, less its squares
  int window = 0;
  Law law = Law::kPoisson;
  double law_size = 0;        // trials, shape, precision or dispersion
  bool given_trials = false;  // the first regressor is the number of trials
};

// A model as the kernel reads it. Its arrays belong to a Rows.
struct Spec : ModelScalars {
  int regressors;
  int belief_size;  // doubles in the first section of a row
  bool robust;
  bool settles;           // its factor stays as it is once it has settled: see math/settling.hpp
  int habits_size;        // doubles in the last section of a mixture's row
  int guesses;            // bits of Guess
  double tail;            // a law's chance beyond each end of its interval
  const double* initial;  // a new stream's row
  Varying design;         // (series, states)
  Varying obs_var;        // (series), in units of the noise
  const double* jump;     // (states): the direction in which a lasting step moves the state
  Varying transition;     // (states, states)
  Varying state_factor;   // the state noise: D, then packed U
  // (2, states), of a transition that stays the same: the first column in which this row or a later
  // one has an entry, and one past this row's last.
  const int* spans;
  const Block* blocks;
  int block_count;
  const Candidate* candidates;
  int candidate_count;
  int level_count;   // those with one state, which come first
  int members_size;  // their doubles in a row, or those of one category of a multinomial

  // The rest is for the general path alone.
  static constexpr bool silent = false;
  const Dense* dense;
  bool general;                     // every reading takes that path
  bool invariant;                   // it is given as matrices, which are the same at every step
  int unknowns;                     // the diffuse states
  const double* design_by_columns;  // (states, series), if it is invariant
  Varying obs_factor;  // correlated noise, or null: D and packed U, with the last series first
  const int* inputs;   // (regressors): the states whose design comes with each reading
  int collapsed;       // how many numbers say all that a whole vector says of the state, or 0
  const double* collapse_basis;   // (collapsed, series): orthonormal rows
  const double* collapse_design;  // (collapsed, states)
  int lags;

  __attribute__((always_inline)) const Block& block(int index) const { return blocks[index]; }
};

// ---- A stream's row ----
//
// A belief, a clock, a guard, and any diffuse start or habits, each a whole number of cache lines.
// Rows are stored, and layout.cpp names their fields for that.

constexpr int kLine = 8;  // doubles in a cache line
constexpr int kClockSize = 24;
constexpr int kGuardSize = 8;
constexpr double kVague = 0x1p80;  // the prior variance of what is unknown, in units of the noise

constexpr int factor_size(int states) { return states * (states + 3) / 2; }  // with the mean
constexpr int covariance_size(int states) { return factor_size(states) - states; }

// The belief starts with the number of readings taken, or kUnstarted. Each filter in it is then
// its noise variance, degrees of freedom, mean, D and packed U; in a mixture a weight comes first.
// After a lone filter come its regressors' largest squares, its lags, and the last surprise; or a
// window's next slot and its readings; or the step that time-varying matrices have reached.
constexpr double kUnstarted = -1;
constexpr int kTaken = 0, kFiltersStart = 1;
enum NoiseField { kNoiseVariance, kNoiseDof, kNoiseSize };
enum MemberField { kMemberWeight, kMemberNoise, kMemberState = kMemberNoise + kNoiseSize };
enum WindowField { kNextSlot, kFitIsSound, kFirstSlot };
constexpr int kStateStart = kFiltersStart + kNoiseSize;  // of a lone filter: its mean, and then D

constexpr int kClockWindow = 7;  // Samples of the interval. Their median passes over 3 odd ones.
constexpr int kClockRecent = 6;  // Readings searched for a duplicate: what kClockSize leaves.
enum ClockField {
  kLastTime,
  kInterval,   // typical, in seconds; 0 until known
  kSampledAt,  // when the window last took a sample
  kUnsampled,  // readings since then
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
  kGuardFields,
};
constexpr int kSettlingWait = kGuardFields;  // A model that settles keeps its count in the padding.

// ---- A batch ----

// Beyond these sizes a square could overflow.
constexpr double kLargestValue = 1e100;
constexpr double kLargestRegressor = 1e60;
constexpr double kLargestTime = 1e13;

enum Status : std::uint8_t {
  kWarmup,
  kOk,
  kOutlier,
  kMissing,
  kLate,
  kDuplicate,
  kForecast,
  kInvalid
};

constexpr double kWildScore = 5;   // A normal score that is held back: 6 readings in 10 million.
constexpr double kLastingRun = 3;  // Outliers on one side that are a step. Two may be a glitch.

// Whether a reading is an error code: by the default model's guess, or because the settings say so.
enum class Code { kNone, kNew, kKnown, kIgnored };

// What the default model takes a stream for.
enum class Nature { kPlain, kLoad, kCounter };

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
  kExpected,          // the model's own forecast, where the last value was published instead
  kQuantisationStep,  // a move no larger than this may be one count of the sensor
  kStepSeconds,       // the typical interval
  kCode,              // a Code
  kNature,            // a Nature
  kDaily,             // the usual reading at this time of day, or a counter's usual rate, or NaN
  kOutputCount,
  kPublicOutputs = kExpected,
  // A model that is not linear and Gaussian gives these two instead.
  kScore = kExpected,         // the standard normal value with the same tail as the reading had
  kPull = kQuantisationStep,  // how far the reading moved the signal, in forecast scales
};

enum class Depth { kNone, kStates, kLinks, kShocks };
// The extra inputs and outputs of a whole-series run, whose readings are all of one stream.
struct Trace {
  const double* noise_ratios;  // null, or each reading's noise variance over the stream's
  double* logliks;             // null, or (count)
  double* tape;                // (count, the width that tape.hpp gives)
  Depth depth;
  void (*add_open_record)(void* sink, const double* record, std::size_t width);
  void* sink;
  double loglik;
  std::size_t diffuse_steps;
};

class Replay;

// A run of readings for some rows, and where their outputs go.
struct Batch {
  std::size_t count;
  std::size_t first, stop;  // the readings that one thread takes
  const std::int64_t* ids;
  const double* values;        // (count, series); null when forecasting
  const double* times;         // null, or NaN, for none; seconds ahead when forecasting
  const bool* arrived;         // null, or whether each time is only that of arrival
  const double* regressors;    // (count, regressors)
  const bool* named_counters;  // null, or whether each one's stream has a counter's name or unit
  bool skips_rates;            // A forecast's rate is not wanted.
  double* rows;
  bool clocked;     // some row has had a time, so clocks must be loaded
  double* outputs;  // (output_count, count, series)
  int output_count;
  std::uint8_t* statuses;  // (count, series)
  double* workspace;
  bool lone;       // `ids` has one entry, for all the readings
  Trace* trace;    // null unless `lone`
  Replay* replay;  // null, or one that lasts from batch to batch
};

// The layout of these two is in diffuse.hpp.
constexpr int unknowns_size(int size) { return 1 + (size + 1) * (2 * size + 1); }
constexpr int start_size(const Spec& spec) {
  return spec.unknowns ? 1 + spec.states * spec.unknowns + unknowns_size(spec.unknowns) : 0;
}

constexpr int guard_offset(const Spec& spec) { return spec.belief_size + kClockSize; }
constexpr int start_offset(const Spec& spec) { return guard_offset(spec) + kGuardSize; }
constexpr int habits_offset(const Spec& spec) { return start_offset(spec); }  // It has no start.
constexpr int row_size(const Spec& spec) {
  return start_offset(spec) + (start_size(spec) + spec.habits_size + kLine - 1) / kLine * kLine;
}

// In lanes: a row, a spare row, the readings and their outputs, and the temporaries of the
// deepest call, which squares a transition.
constexpr std::size_t workspace_size(const Spec& spec) {
  const std::size_t n = spec.states;
  return 2 * row_size(spec) + (kOutputCount + 2) * spec.series + 6 * n * n + 20 * n;
}

using Run = void (*)(const Spec&, const Batch&);
constexpr int kLargestFixedSize = 8;  // States. Each size up to this is compiled by itself.

// The entry points of one build of batch.cpp and dense.cpp.
struct InstructionSet {
  Run (*select_run)(const Spec&);
  const Dense* dense;
};

// ---- The default model's habits: see auto/habits.hpp ----

// What a robust default model may guess of a stream, as bits.
enum Guess { kGuessCodes = 1, kGuessSwitches = 2, kGuessBounds = 4, kGuessCounter = 8 };
constexpr int kAllGuesses = kGuessCodes | kGuessSwitches | kGuessBounds | kGuessCounter;

// One reading, and its outputs and status in one lane.
struct Outcome {
  double value;  // or the seconds ahead of a forecast
  bool is_code, is_named_counter, wants_rate;
  double *outputs, *statuses;
  int lanes;
  double* shown;  // null, or room for the lowest and the highest that the estimate may be

  double& operator[](Output output) const { return outputs[output * lanes]; }
  double& status() const { return *statuses; }
};

bool is_error_code(const Spec&, double* row, double value);
void prefetch_habits(const Spec&, const double* row);
void apply_habits(const Spec&, double* row, const Outcome&);

enum class Flaw { kNone, kAsymmetric, kIndefinite };

namespace scalar {
extern const InstructionSet kInstructionSet;
// The factor of S C S', where C is `cov` and S is `selection` (rows, size), or null for none.
Flaw factorise(const double* cov, int size, const double* selection, int rows, double* factor);
// `units` has the scale of each diffuse state, and zero for the others.
void open_start(const Spec&, const double* units, double* start);
double growth_over(double decay);
// Readings `first` up to `stop`, one at a time, by the general path.
void run_general(const Spec&, const Batch&, std::size_t first, std::size_t stop);
// Adds to the batch's trace a reading that the fast path has taken, or refused.
void add_to_trace(const Spec&, const Batch&, std::size_t reading, const double* row, double error,
                  double scale, double dof);
}  // namespace scalar
namespace baseline {
extern const InstructionSet kInstructionSet;
}
namespace avx2 {
extern const InstructionSet kInstructionSet;
}
namespace avx512 {
extern const InstructionSet kInstructionSet;
}

}  // namespace streamkf
