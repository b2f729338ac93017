#pragma once

#include <vector>

#include "spectral/atoms.hpp"
#include "spectral/cone.hpp"
#include "spectral/polynomial.hpp"
#include "spectral/program.hpp"

namespace fatrack::spectral {

// The paper's ADMM on the semidefinite form of the program. With a fixed rho it is the paper's
// iteration, corrected; docs/paper.md describes what the adaptive mode adds.
class AdmmSolver {
 public:
  void solve(const Program& program, const SolverOptions& options, Solution& solution);

 private:
  void update_structured();
  void update_cone(double relaxation);
  void rebalance();
  double primal_value();
  void read_lines(double gap, double peak);

  const Program* program_ = nullptr;
  double rho_ = 0;
  double border_ = 1;            // scales the last row and column of the matrix variable
  Eigen::MatrixXcd structured_;  // [Toep(u), x; x^H, theta]
  Eigen::MatrixXcd cone_;        // Psi
  Eigen::MatrixXcd last_cone_;
  Eigen::MatrixXcd multiplier_;  // Upsilon
  Eigen::MatrixXcd work_;
  Eigen::VectorXcd column_;
  PsdProjector projector_;
  Polynomial polynomial_;
  AtomBasis basis_;
  Signal signal_;
  Misfit misfit_;
  std::vector<Peak> peaks_;
  std::vector<Atom> atoms_;
};

}  // namespace fatrack::spectral
