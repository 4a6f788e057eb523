// Signals on the scale of a link, brought to the data's scale as the filter brings its own.
#pragma once

#include "kernel/step/spec.hpp"

namespace streamkf::scalar {

// `links` is (2, count): means and sds. `results` is (3, count): means, sds, and how much each
// mean changes for a unit of its link. A link that is NaN gives NaN.
void unlink(Law law, double size, std::size_t count, const double* trials, const double* links,
            double* results);

}  // namespace streamkf::scalar
