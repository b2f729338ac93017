#include "spectral/admm.hpp"

#include <Eigen/Cholesky>
#include <algorithm>

#include "common/parallel.hpp"

namespace fatrack::spectral {
namespace {

constexpr int kCheckEvery = 10;
// Each rebalancing restarts ADMM's convergence proof, so they stop after this iteration.
constexpr int kLastRebalance = 1000;

// The Frobenius norm of the Hermitian matrix with this lower triangle and a zero upper one.
template <class Lower>
double hermitian_norm(const Lower& lower) {
  return std::sqrt((2 * lower.squaredNorm()) - lower.diagonal().squaredNorm());
}

}  // namespace

void AdmmSolver::solve(const Program& program, const SolverOptions& options, Solution& solution) {
  program_ = &program;
  const Index size = program.size();
  const auto length = static_cast<double>(size);
  const bool adaptive = options.rho == 0;
  // Toep(u) has eigenvalues `size` times theta; the border evens that out.
  border_ = adaptive ? std::sqrt(length / 5) : 1;
  rho_ = adaptive ? 32 * std::min(program.gamma(), length) / square(length) : options.rho;
  for (Eigen::MatrixXcd* matrix : {&structured_, &cone_, &last_cone_, &multiplier_}) {
    matrix->setZero(size + 1, size + 1);
  }
  signal_.reset(size);

  double primal = 0;
  double peak = 0;
  int iteration = 0;
  for (;; ++iteration) {
    poll_interrupt();
    const bool last = iteration >= options.max_iterations;
    if (last || iteration % kCheckEvery == 0) {
      primal = primal_value();
      polynomial_.set(misfit_.dual, size);
      Peak highest;
      peak = polynomial_.bound(std::min(options.tolerance, 1e-6) / 16, highest);
      solution.gap = program.gap(primal, misfit_, peak);
      if (last || solution.gap <= options.tolerance) {
        break;
      }
      if (adaptive && iteration > 0 && iteration <= kLastRebalance) {
        rebalance();
      }
    }
    update_structured();
    update_cone(adaptive ? 1.6 : 1);
  }
  solution.iterations = iteration;
  read_lines(solution.gap, peak);
  program.report(signal_, misfit_, atoms_, primal, peak, solution);
}

void AdmmSolver::update_structured() {
  const Program& program = *program_;
  const Index size = program.size();
  work_ = cone_ + multiplier_ / rho_;
  const double pull = 2 * rho_ * square(border_);
  for (Index t = 0; t < size; ++t) {
    // x and e together: with k and b below, e = soft(z - b/k, lambda (1 + 1/k)), then x.
    const double k = pull + program.prior_weight()[t];
    const Complex b = program.prior_weight()[t] * program.prior()[t] +
                      (pull / border_) * std::conj(work_(size, t));
    Complex x = b / k;
    if (program.present()[t] > 0) {
      const Complex z = program.samples()[t];
      x = (z - soft_threshold(z - x, program.lambda() * (1 + (1 / k))) + b) / (1 + k);
    }
    signal_.set(t, x);
    structured_(size, t) = border_ * std::conj(x);
  }
  toeplitz_adjoint(work_.topLeftCorner(size, size), column_);
  column_[0] = column_[0].real() - (program.gamma() / (2 * rho_));
  for (Index lag = 0; lag < size; ++lag) {
    column_[lag] /= static_cast<double>(size - lag);
  }
  fill_toeplitz(column_, structured_.topLeftCorner(size, size));
  structured_(size, size) = work_(size, size).real() - (program.gamma() / pull);
}

void AdmmSolver::update_cone(double relaxation) {
  work_ = relaxation * structured_ + (1 - relaxation) * cone_ - multiplier_ / rho_;
  cone_.swap(last_cone_);
  projector_.project(work_, cone_);
  multiplier_ = rho_ * (cone_ - work_);
}

// Keeps the relative primal and dual residuals in step.
void AdmmSolver::rebalance() {
  const double primal = hermitian_norm(cone_ - structured_) * hermitian_norm(multiplier_);
  const double dual = rho_ * hermitian_norm(cone_ - last_cone_) * hermitian_norm(structured_);
  if (primal > 0 && dual > 0) {
    const double factor = 2 * std::sqrt(primal / dual);
    if (factor > 2 || factor < 0.5) {
      rho_ *= std::clamp(factor, 0.2, 5.0);
    }
  }
}

// Shifting the iterate's diagonal until it is semidefinite makes it feasible, and so bounds
// ||x||_A.
double AdmmSolver::primal_value() {
  const Index size = program_->size();
  const double shift = std::max(0.0, -projector_.smallest_eigenvalue(structured_));
  const double product =
      (structured_(0, 0).real() + shift) * (structured_(size, size).real() + shift);
  program_->measure(signal_, misfit_);
  return misfit_.loss + (program_->gamma() * std::sqrt(std::max(product, 0.0)) / border_);
}

// Lemma 1: lines stand where the dual polynomial reaches gamma. Their amplitudes then fit x. A peak
// that only comes close gets next to no amplitude, and is left out.
void AdmmSolver::read_lines(double gap, double peak) {
  const Index size = program_->size();
  const double slack = std::min(0.1, (3 * std::sqrt(gap)) + 1e-6);
  polynomial_.find_peaks(std::max(program_->gamma(), peak) * (1 - slack), peaks_);
  peaks_.resize(std::min(std::ssize(peaks_), size));
  atoms_.clear();
  for (const Peak& found : peaks_) {
    atoms_.push_back({1, std::arg(found.value), found.omega});
  }
  const Index count = std::ssize(atoms_);
  basis_.reset(size);
  basis_.set(atoms_);
  Eigen::ArrayXd ones = Eigen::ArrayXd::Zero(padded(size));
  ones.head(size) = 1;
  Eigen::MatrixXcd gram(count, count);
  Eigen::VectorXcd amplitudes(count);
  for (Index j = 0; j < count; ++j) {
    amplitudes[j] = basis_.correlate(j, signal_)[0];
    for (Index k = 0; k <= j; ++k) {
      gram(j, k) = basis_.gram(j, k, ones)[0];
    }
    gram(j, j) *= 1 + 1e-10;
  }
  if (count == 0) {
    return;
  }
  Eigen::LLT<Eigen::Ref<Eigen::MatrixXcd>>(gram).solveInPlace(amplitudes);
  const double least = std::min(0.01, (10 * gap) + 1e-7) * amplitudes.cwiseAbs().maxCoeff();
  for (Index k = 0; k < count; ++k) {
    atoms_[k].amplitude = amplitudes[k].real() > least ? std::abs(amplitudes[k]) : 0;
    atoms_[k].phase += std::arg(amplitudes[k]);
  }
  std::erase_if(atoms_, [](const Atom& atom) { return !(atom.amplitude > 0); });
}

}  // namespace fatrack::spectral
