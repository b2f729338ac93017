#pragma once

#include <vector>

#include "spectral/signal.hpp"

namespace fatrack::spectral {

// sum_t q_t exp(-i omega (t - centre)) on a grid of at least four points a bin.
//
// Eigen's FFT is scalar, and would also transform the three quarters that are zero padding. Here
// the four interleaved grids are the four lanes of one unpadded transform, which is several times
// faster.
class OversampledTransform {
 public:
  // Makes `grid` a power of two long.
  void run(const Signal& coefficients, Index size, Signal& grid);

 private:
  void plan(Index size);

  Index size_ = 0;
  Index length_ = 0;
  Signal shifts_;              // for each sample, the phasors that move it to each lane's grid
  std::vector<Index> places_;  // of each sample, centred and in bit-reversed order
  std::vector<Complex> twiddles_;
};

}  // namespace fatrack::spectral
