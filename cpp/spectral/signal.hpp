#pragma once

#include <Eigen/Core>
#include <vector>

#include "common/numbers.hpp"

namespace fatrack::spectral {

inline constexpr Index kLanes = 4;
using Pack = Eigen::Array<double, kLanes, 1>;

inline Index padded(Index size) { return (size + kLanes - 1) / kLanes * kLanes; }
inline Pack load(const double* from) { return Eigen::Map<const Pack>(from); }
inline void store(double* to, const Pack& value) { Pack::Map(to) = value; }

// A complex series as two real arrays, zero-padded to whole packs, so that loops vectorise.
struct Signal {
  Eigen::ArrayXd re;
  Eigen::ArrayXd im;

  void reset(Index size) {
    re.setZero(padded(size));
    im.setZero(padded(size));
  }
  [[nodiscard]] Complex operator[](Index t) const { return {re[t], im[t]}; }
  void set(Index t, Complex value) {
    re[t] = value.real();
    im[t] = value.imag();
  }
};

// amplitude * exp(i (phase + omega (t - centre))). Centring the time axis decouples the phase
// from the frequency.
struct Atom {
  double amplitude = 0;
  double phase = 0;
  double omega = 0;
};

inline Index centre_of(Index size) { return size / 2; }

struct Line {
  double frequency = 0;  // cycles a sample, in [-0.5, 0.5)
  Complex amplitude;     // at sample 0
};

// Strongest first. `centre` is the sample at which the atoms' phases stand.
void to_lines(const std::vector<Atom>& atoms, Index centre, double scale, std::vector<Line>& lines);

}  // namespace fatrack::spectral
