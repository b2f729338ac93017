#pragma once

#include <vector>

#include "spectral/atoms.hpp"
#include "spectral/cholesky.hpp"
#include "spectral/polynomial.hpp"
#include "spectral/program.hpp"

namespace fatrack::spectral {

// Solves the program over a few atoms: add atoms where the dual polynomial exceeds gamma, then move
// all of them together by damped Newton steps. Scratch space only grows, and is kept between calls.
class NewtonSolver {
 public:
  void solve(const Program& program, const SolverOptions& options, Solution& solution);

 private:
  // Larger systems take too long to factor for the solver to stay interruptible.
  static constexpr Index kMaxAtoms = 512;

  [[nodiscard]] Index atom_count() const { return std::ssize(atoms_); }
  void evaluate();
  bool add_atoms(double margin);
  void add_atom(const Peak& peak);
  bool merge_atoms();
  void polish(double target, int max_iterations);
  void measure_gradient();
  void build_hessian();
  [[nodiscard]] bool couples(Index j, Index k) const;
  bool take_step();
  bool try_step(double length);

  const Program* program_ = nullptr;
  AtomBasis basis_;
  Polynomial polynomial_;
  std::vector<Atom> atoms_;
  std::vector<Atom> previous_;
  std::vector<Peak> peaks_;
  std::vector<Moments> correlations_;
  Signal signal_;
  Misfit misfit_;
  Eigen::ArrayXd curvature_;
  Signal pseudo_curvature_;
  CholeskySystem system_;
  double objective_ = 0;
  double error_ = 0;     // how far the atoms are from stationary, relative to gamma
  double damping_ = 1;   // 1 majorises the Huber loss, 0 is its exact curvature
  bool sparse_ = false;  // far-apart atoms are treated as uncoupled
  int iterations_ = 0;
};

}  // namespace fatrack::spectral
