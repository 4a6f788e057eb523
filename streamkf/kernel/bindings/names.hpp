// What Python calls the kernel's statuses and outputs.
#pragma once

#include <iterator>

#include "kernel/step/spec.hpp"

namespace streamkf {

constexpr const char* kStatusNames[] = {"warmup", "ok",        "outlier",  "missing",
                                        "late",   "duplicate", "forecast", "invalid"};
constexpr const char* kOutputNames[] = {
    "mean",         "sd",     "rate", "forecast", "forecast_sd",       "lower",
    "upper",        "noise",  "dof",  "expected", "quantisation_step", "interval",
    "guessed_code", "nature", "daily"};
static_assert(std::size(kOutputNames) == kOutputCount);

}  // namespace streamkf
