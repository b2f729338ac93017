#include "spectral/newton.hpp"

#include <algorithm>

#include "common/parallel.hpp"

namespace fatrack::spectral {
namespace {

// Atoms are only roughly placed while more are to come.
constexpr double kRoughError = 0.1;
// From this length on, the coupling of far-apart atoms (about 1/sqrt(size)) costs more to compute
// than the iterations that it saves.
constexpr Index kSparseSize = 384;
constexpr double kCoupledBins = 4;
constexpr double kRounding = 1e-14;

}  // namespace

void NewtonSolver::solve(const Program& program, const SolverOptions& options, Solution& solution) {
  program_ = &program;
  basis_.reset(program.size());
  pseudo_curvature_.reset(program.size());
  atoms_.clear();
  iterations_ = 0;
  error_ = 0;
  damping_ = 1;
  sparse_ = program.size() >= kSparseSize;
  evaluate();

  double fine_error = std::max(options.tolerance / 4, 1e-13);
  double peak = 0;
  Peak highest;
  for (bool fine = false;; ++iterations_) {
    poll_interrupt();
    polynomial_.set(misfit_.dual, program.size());
    const bool last = iterations_ >= options.max_iterations;
    if (!last && add_atoms((2 * error_) + options.tolerance)) {
      polish(fine ? fine_error : kRoughError, options.max_iterations);
      continue;
    }
    if (last || fine || error_ <= fine_error) {
      peak = polynomial_.bound(std::min(options.tolerance, 1e-6) / 16, highest);
      solution.gap = program.gap(objective_, misfit_, peak);
      if (last || solution.gap <= options.tolerance) {
        break;
      }
      if (highest.height > program.gamma() * (1 + (2 * error_)) && atom_count() < kMaxAtoms) {
        add_atom(highest);  // a peak too narrow for the grid to show
        evaluate();
      }
      fine_error = std::max(fine_error / 4, 1e-13);
    }
    fine = true;
    polish(fine_error, options.max_iterations);
  }
  solution.iterations = std::min(iterations_, options.max_iterations);
  program.report(signal_, misfit_, atoms_, objective_, peak, solution);
}

void NewtonSolver::evaluate() {
  basis_.set(atoms_);
  basis_.synthesise(atoms_, signal_);
  program_->measure(signal_, misfit_);
  objective_ = misfit_.loss;
  for (const Atom& atom : atoms_) {
    objective_ += program_->gamma() * atom.amplitude;
  }
}

// Adds the peaks that exceed gamma by more than `margin`, as many together as still help.
bool NewtonSolver::add_atoms(double margin) {
  const double gamma = program_->gamma();
  // Far lower peaks may be mere sidelobes of the highest.
  const double threshold = std::max(gamma * (1 + margin), 0.6 * polynomial_.rough_peak().height);
  polynomial_.find_peaks(threshold, peaks_);
  const Index before = atom_count();
  const double objective_before = objective_;
  const Index room = std::min(kMaxAtoms - before, std::max<Index>(3, program_->size() / 16));
  for (Index k = 0; k < std::min(std::ssize(peaks_), room); ++k) {
    add_atom(peaks_[k]);
  }
  if (atom_count() == before) {
    return false;
  }
  evaluate();
  while (objective_ > objective_before && atom_count() > before + 1) {
    atoms_.resize(before + ((atom_count() - before) / 2));
    evaluate();
  }
  return true;
}

// The amplitude minimises a quadratic that lies above the loss, so one atom alone always helps.
void NewtonSolver::add_atom(const Peak& peak) {
  const double curvature = (misfit_.keep + program_->prior_weight()).sum();
  atoms_.push_back(
      {(peak.height - program_->gamma()) / curvature, std::arg(peak.value), peak.omega});
}

// Two atoms that close in on one line make the Hessian singular. Joins the closest pair if that
// costs nothing.
bool NewtonSolver::merge_atoms() {
  double closest = 0.1 * 2 * kPi / static_cast<double>(program_->size());
  Index first = -1;
  Index second = -1;
  for (Index j = 0; j < atom_count(); ++j) {
    for (Index k = 0; k < j; ++k) {
      const double distance = std::abs(wrap_angle(atoms_[j].omega - atoms_[k].omega));
      if (distance < closest) {
        closest = distance;
        first = k;
        second = j;
      }
    }
  }
  if (first < 0) {
    return false;
  }
  previous_ = atoms_;
  const double objective_before = objective_;
  const Atom a = atoms_[first];
  const Atom b = atoms_[second];
  const Complex sum = a.amplitude * unit_phasor(a.phase) + b.amplitude * unit_phasor(b.phase);
  const double shift = wrap_angle(b.omega - a.omega) * b.amplitude / (a.amplitude + b.amplitude);
  atoms_[first] = {std::abs(sum), std::arg(sum), wrap_angle(a.omega + shift)};
  atoms_.erase(atoms_.begin() + second);
  evaluate();
  if (atoms_[first].amplitude > 0 && objective_ <= objective_before * (1 + kRounding)) {
    return true;
  }
  atoms_ = previous_;
  evaluate();
  return false;
}

void NewtonSolver::polish(double target, int max_iterations) {
  // Atoms may be unable to settle until a missing one has been added.
  constexpr int kStepsPerRound = 12;
  measure_gradient();
  for (int steps = 0; steps < kStepsPerRound && iterations_ < max_iterations; ++steps) {
    if (error_ <= target) {
      return;
    }
    poll_interrupt();
    ++iterations_;
    const double error_before = error_;
    const bool moved = take_step();
    const bool merged = merge_atoms();
    measure_gradient();
    if (!moved || (error_before < 1e-3 && error_ > 0.7 * error_before)) {
      sparse_ = false;
    }
    if (!moved && !merged) {
      return;
    }
  }
  sparse_ = sparse_ && error_ <= target;
}

void NewtonSolver::measure_gradient() {
  const double gamma = program_->gamma();
  correlations_.resize(atoms_.size());
  error_ = 0;
  for (Index k = 0; k < atom_count(); ++k) {
    const Moments& y = correlations_[k] = basis_.correlate(k, misfit_.dual);
    error_ = std::max({error_, std::norm(y[0] - gamma), square(y[1].imag())});
  }
  error_ = std::sqrt(error_) / gamma;
}

bool NewtonSolver::couples(Index j, Index k) const {
  const double reach = kCoupledBins * 2 * kPi / static_cast<double>(program_->size());
  return !sparse_ || std::abs(wrap_angle(atoms_[j].omega - atoms_[k].omega)) < reach;
}

void NewtonSolver::build_hessian() {
  // At an outlier the loss curves by `keep` across the residual, and not at all along it. As
  // w |d|^2 + Re(v d^2), that is half in w and half in v.
  const Signal& q = misfit_.clipped;
  const double inverse_power = 1 / square(program_->lambda());
  curvature_.resize(misfit_.keep.size());
  for (Index t = 0; t < curvature_.size(); t += kLanes) {
    const Pack keep = load(&misfit_.keep[t]);
    const Pack lost =
        keep * ((1 - keep) * 1e300).min(1.0) * ((1 - damping_) / 2);  // 0 unless keep < 1
    const Pack re = load(&q.re[t]);
    const Pack im = load(&q.im[t]);
    store(&curvature_[t], keep - lost + load(&program_->prior_weight()[t]));
    store(&pseudo_curvature_.re[t], lost * inverse_power * (im * im - re * re));
    store(&pseudo_curvature_.im[t], lost * inverse_power * 2 * re * im);
  }
  const bool circular = sparse_ || damping_ == 1 || pseudo_curvature_.re.isZero(0);
  const Moments self = basis_.self_gram(curvature_);
  const double ridge = self[0].real() * ((1e-2 * damping_) + 1e-13);
  for (Index j = 0; j < atom_count(); ++j) {
    if (atom_count() > 32) {
      poll_interrupt();
    }
    for (Index k = 0; k <= j; ++k) {
      auto block = system_.matrix().block<3, 3>(3 * j, 3 * k);
      if (couples(j, k)) {
        block = curvature_block(j == k ? self : basis_.gram(j, k, curvature_),
                                circular ? Moments{} : basis_.pseudo_gram(j, k, pseudo_curvature_));
      } else {
        block.setZero();
      }
    }
    // The atom's own curvature in phase and frequency. It is semidefinite at a peak of the dual
    // polynomial, and is forced to be so elsewhere.
    const Moments& y = correlations_[j];
    const double in_phase = std::max(y[0].real(), program_->gamma() / 2);
    const double mixed = y[1].real();
    const double in_frequency =
        square(mixed) / in_phase + std::abs(y[2].real() - square(mixed) / in_phase);
    auto own = system_.matrix().block<3, 3>(3 * j, 3 * j);
    own(1, 1) += in_phase / atoms_[j].amplitude;
    own(2, 1) += mixed / atoms_[j].amplitude;
    own(2, 2) += in_frequency / atoms_[j].amplitude;
    own.diagonal() += Eigen::Vector3d(ridge, ridge, ridge / 12);
  }
}

bool NewtonSolver::take_step() {
  system_.resize(3 * atom_count());
  build_hessian();
  if (!system_.factor()) {
    const bool can_improve = damping_ < 1 || sparse_;
    damping_ = std::min(1.0, std::max(100 * damping_, 1e-8));
    sparse_ = false;
    return can_improve;
  }
  for (Index k = 0; k < atom_count(); ++k) {
    const Moments& y = correlations_[k];
    system_.vector().segment<3>(3 * k) << y[0].real() - program_->gamma(), y[0].imag(), y[1].imag();
  }
  system_.solve();

  previous_ = atoms_;
  const double accepted = objective_ * (1 + kRounding);
  const auto helps = [&](double length) { return try_step(length) && objective_ <= accepted; };
  if (helps(1)) {
    damping_ *= 0.2;
    return true;
  }
  double length = 0.4;
  bool blocked = false;
  for (Index k = 0; k < std::ssize(previous_); ++k) {
    const double to_zero = -previous_[k].amplitude / system_.vector()[3 * k];
    if (to_zero > 0 && to_zero < 1 && (!blocked || to_zero < length)) {
      length = to_zero * (1 + 1e-12);
      blocked = true;
    }
  }
  for (int trial = 0; trial < 16; ++trial, length *= 0.3) {
    if (helps(length)) {
      if (!blocked || trial > 0) {
        damping_ = std::min(1.0, std::max(damping_, 1e-9) * 2 / length);
      }
      return true;
    }
  }
  atoms_ = previous_;
  evaluate();
  const bool can_improve = damping_ < 1;
  damping_ = 1;
  return can_improve;
}

// Atoms whose amplitude reaches zero are dropped.
bool NewtonSolver::try_step(double length) {
  atoms_.clear();
  const auto size = static_cast<double>(program_->size());
  for (Index k = 0; k < std::ssize(previous_); ++k) {
    const Atom& from = previous_[k];
    const Eigen::Vector3d step = length * system_.vector().segment<3>(3 * k);
    if (!step.allFinite()) {
      return false;
    }
    const double amplitude = from.amplitude + step[0];
    if (amplitude > 0) {
      // Dividing by the larger amplitude keeps a growing atom's motion in the signal as planned.
      const double lever = std::max(amplitude, from.amplitude);
      atoms_.push_back({amplitude, wrap_angle(from.phase + (step[1] / lever)),
                        wrap_angle(from.omega + (step[2] / lever / size))});
    }
  }
  evaluate();
  return true;
}

}  // namespace fatrack::spectral
