#pragma once

#include <array>
#include <vector>

#include "spectral/signal.hpp"

namespace fatrack::spectral {

// Sums weighted by 1, tau and tau^2, where tau = (t - centre) / size.
using Moments = std::array<Complex, 3>;

// The unit atoms u_k of a sum of sinusoids, and the inner products that a Newton step needs.
// An atom has three local coordinates, along u, i u and i tau u: amplitude, amplitude * phase and
// amplitude * omega * size.
class AtomBasis {
 public:
  void reset(Index size);
  void set(const std::vector<Atom>& atoms);

  [[nodiscard]] const Eigen::ArrayXd& tau() const { return tau_; }
  void synthesise(const std::vector<Atom>& atoms, Signal& sum) const;
  // conj(u_k) * signal
  [[nodiscard]] Moments correlate(Index k, const Signal& signal) const;
  // weight * conj(u_j) * u_k
  [[nodiscard]] Moments gram(Index j, Index k, const Eigen::ArrayXd& weight) const;
  // weight * u_j * u_k
  [[nodiscard]] Moments pseudo_gram(Index j, Index k, const Signal& weight) const;
  // weight alone, which is gram(k, k) for every k
  [[nodiscard]] Moments self_gram(const Eigen::ArrayXd& weight) const;

 private:
  // Only one chunk of each atom is stored; later chunks are rotations of it. Memory then does not
  // grow with size * atoms.
  static constexpr Index kChunk = 256;

  [[nodiscard]] const double* real(Index k) const { return table_.data() + (2 * k * chunk_); }
  [[nodiscard]] const double* imag(Index k) const { return real(k) + chunk_; }
  void accumulate(Index k, double amplitude, Signal& sum) const;
  template <class Term>
  Moments sum_moments(Complex turn, const Term& term) const;

  Index size_ = 0;
  Index chunk_ = 0;
  Eigen::ArrayXd tau_;
  std::vector<double> table_;
  std::vector<Complex> chunk_turn_;
};

// The 3 x 3 block (j, k) of the form sum(w |d|^2 + Re(v d^2)), from gram(j, k, w) and
// pseudo_gram(j, k, v).
Eigen::Matrix3d curvature_block(const Moments& gram, const Moments& pseudo = {});

}  // namespace fatrack::spectral
