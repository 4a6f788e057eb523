#include "kernel/nongaussian/unlink.hpp"

#include "kernel/nongaussian/laws.hpp"

namespace streamkf::scalar {

void unlink(Law law, double size, std::size_t count, const double* trials, const double* links,
            double* results) {
  std::fill_n(results, 3 * count, kNaN);
  for (std::size_t i = 0; i < count; ++i) {
    const double mean = links[i], sd = links[count + i];
    if (!is_number(mean + sd)) continue;
    NamedLaw{law, size, trials[i]}.given({mean, sd * sd}, [&](const auto& given) {
      const Moments signal = given.signal();
      results[i] = signal.mean;
      results[count + i] = sqrt(signal.variance);
      results[2 * count + i] = given.slope(signal.mean);
    });
  }
}

}  // namespace streamkf::scalar
