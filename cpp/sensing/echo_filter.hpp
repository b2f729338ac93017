#pragma once

#include <array>

#include "common/archive.hpp"

// An echo that is coherent for a few scans. Its Doppler is a Markov chain over bins. In each bin a
// one-pole complex Kalman filter follows the echo, and foretells the next sample's phase.
namespace fatrack::tracking {

// Over the filter's memory, half a bin turns the phase by well under a radian.
inline constexpr int kDopplerBins = 24;
using PerDoppler = std::array<float, kDopplerBins>;

// The passing of some time, which need not be a whole number of scans.
struct EchoStep {
  EchoStep() = default;
  explicit EchoStep(double periods);

  PerDoppler turn_real{};
  PerDoppler turn_imag{};
  float fading = 1;  // of the echo's power
  float drift = 0;   // the chance of moving to each neighbouring bin
  float jump = 0;    // to any bin
};

class EchoFilter {
 public:
  using Interval = EchoStep;

  [[nodiscard]] bool has_sample() const { return power_ > 0; }
  void advance(const EchoStep& step);
  // The density of this sample's phase, over a uniform one's.
  [[nodiscard]] double ratio(Complex sample) const;
  // The sample is the target's with this probability.
  void update(Complex sample, double probability);
  // Its angle is the Doppler in radians a scan. Its size is 1 if that is certain.
  [[nodiscard]] Complex mean_turn() const;

  void archive(Archive& archive);

 private:
  [[nodiscard]] std::complex<float> normalised(Complex sample) const;
  void weigh_bins(std::complex<float> sample, PerDoppler& weighted) const;

  PerDoppler weight_{};
  PerDoppler real_{};  // the echo in each bin, in units of the samples' amplitude
  PerDoppler imag_{};
  float variance_ = 0;
  double power_ = 0;  // of recent samples
};

}  // namespace fatrack::tracking
