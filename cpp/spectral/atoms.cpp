#include "spectral/atoms.hpp"

#include <algorithm>

namespace fatrack::spectral {

void to_lines(const std::vector<Atom>& atoms, Index centre, double scale,
              std::vector<Line>& lines) {
  lines.clear();
  for (const Atom& atom : atoms) {
    const double phase_at_zero = atom.phase - (atom.omega * static_cast<double>(centre));
    lines.push_back(
        {wrap_angle(atom.omega) / (2 * kPi), atom.amplitude * unit_phasor(phase_at_zero)});
  }
  std::ranges::sort(lines, std::greater{},
                    [](const Line& line) { return std::norm(line.amplitude); });
  for (Line& line : lines) {
    line.amplitude *= scale;
  }
}

void AtomBasis::reset(Index size) {
  if (size == size_) {
    return;
  }
  size_ = size;
  chunk_ = std::min(kChunk, padded(size));
  tau_.resize(padded(size));
  for (Index t = 0; t < tau_.size(); ++t) {
    tau_[t] = static_cast<double>(t - centre_of(size)) / static_cast<double>(size);
  }
}

void AtomBasis::set(const std::vector<Atom>& atoms) {
  table_.resize(std::max(table_.size(), 2 * atoms.size() * chunk_));
  chunk_turn_.resize(atoms.size());
  for (Index k = 0; k < std::ssize(atoms); ++k) {
    const Atom& atom = atoms[k];
    double* re = table_.data() + (2 * k * chunk_);
    double* im = re + chunk_;
    Complex turn = unit_phasor(atom.omega);
    Complex value = unit_phasor(atom.phase - (atom.omega * static_cast<double>(centre_of(size_))));
    for (Index t = 0; t < kLanes; ++t, value *= turn) {
      re[t] = value.real();
      im[t] = value.imag();
    }
    turn *= turn;
    for (Index done = kLanes; done < chunk_; done *= 2) {
      turn *= turn;
      for (Index t = 0; t < std::min(done, chunk_ - done); t += kLanes) {
        const Pack a = load(re + t);
        const Pack b = load(im + t);
        store(re + done + t, a * turn.real() - b * turn.imag());
        store(im + done + t, a * turn.imag() + b * turn.real());
      }
    }
    chunk_turn_[k] = size_ > kChunk ? unit_phasor(atom.omega * kChunk) : Complex(1);
  }
}

void AtomBasis::accumulate(Index k, double amplitude, Signal& sum) const {
  const double* re = real(k);
  const double* im = imag(k);
  Complex factor = amplitude;
  for (Index start = 0; start < tau_.size(); start += chunk_, factor *= chunk_turn_[k]) {
    const Index count = std::min(chunk_, tau_.size() - start);
    double* sum_re = sum.re.data() + start;
    double* sum_im = sum.im.data() + start;
    for (Index t = 0; t < count; t += kLanes) {
      const Pack a = load(re + t);
      const Pack b = load(im + t);
      store(sum_re + t, load(sum_re + t) + a * factor.real() - b * factor.imag());
      store(sum_im + t, load(sum_im + t) + a * factor.imag() + b * factor.real());
    }
  }
}

void AtomBasis::synthesise(const std::vector<Atom>& atoms, Signal& sum) const {
  sum.reset(size_);
  for (Index k = 0; k < std::ssize(atoms); ++k) {
    accumulate(k, atoms[k].amplitude, sum);
  }
}

// term(index in the chunk, index in the series, re, im) gives the summand as if in the first chunk;
// `turn` carries it from one chunk to the next.
template <class Term>
Moments AtomBasis::sum_moments(Complex turn, const Term& term) const {
  Moments total{};
  Complex factor = 1;
  for (Index start = 0; start < tau_.size(); start += chunk_, factor *= turn) {
    const Index count = std::min(chunk_, tau_.size() - start);
    std::array<Pack, 6> sums;
    sums.fill(Pack::Zero());
    for (Index t = 0; t < count; t += kLanes) {
      Pack re;
      Pack im;
      term(t, start + t, re, im);
      const Pack time = load(tau_.data() + start + t);
      const Pack time_squared = time * time;
      sums[0] += re;
      sums[1] += im;
      sums[2] += re * time;
      sums[3] += im * time;
      sums[4] += re * time_squared;
      sums[5] += im * time_squared;
    }
    total[0] += factor * Complex(sums[0].sum(), sums[1].sum());
    total[1] += factor * Complex(sums[2].sum(), sums[3].sum());
    total[2] += factor * Complex(sums[4].sum(), sums[5].sum());
  }
  return total;
}

Moments AtomBasis::correlate(Index k, const Signal& signal) const {
  return sum_moments(std::conj(chunk_turn_[k]), [&](Index t, Index at, Pack& re, Pack& im) {
    const Pack a = load(real(k) + t);
    const Pack b = load(imag(k) + t);
    const Pack c = load(signal.re.data() + at);
    const Pack d = load(signal.im.data() + at);
    re = a * c + b * d;
    im = a * d - b * c;
  });
}

Moments AtomBasis::gram(Index j, Index k, const Eigen::ArrayXd& weight) const {
  const Complex turn = std::conj(chunk_turn_[j]) * chunk_turn_[k];
  return sum_moments(turn, [&](Index t, Index at, Pack& re, Pack& im) {
    const Pack w = load(weight.data() + at);
    const Pack a = load(real(j) + t);
    const Pack b = load(imag(j) + t);
    const Pack c = load(real(k) + t);
    const Pack d = load(imag(k) + t);
    re = w * (a * c + b * d);
    im = w * (a * d - b * c);
  });
}

Moments AtomBasis::pseudo_gram(Index j, Index k, const Signal& weight) const {
  return sum_moments(chunk_turn_[j] * chunk_turn_[k], [&](Index t, Index at, Pack& re, Pack& im) {
    const Pack a = load(real(j) + t) * load(real(k) + t) - load(imag(j) + t) * load(imag(k) + t);
    const Pack b = load(real(j) + t) * load(imag(k) + t) + load(imag(j) + t) * load(real(k) + t);
    const Pack c = load(weight.re.data() + at);
    const Pack d = load(weight.im.data() + at);
    re = a * c - b * d;
    im = a * d + b * c;
  });
}

Moments AtomBasis::self_gram(const Eigen::ArrayXd& weight) const {
  return {weight.sum(), (weight * tau_).sum(), (weight * tau_.square()).sum()};
}

Eigen::Matrix3d curvature_block(const Moments& gram, const Moments& pseudo) {
  const auto& [g0, g1, g2] = gram;
  const auto& [v0, v1, v2] = pseudo;
  Eigen::Matrix3d block;
  block.row(0) << g0.real() + v0.real(), -g0.imag() - v0.imag(), -g1.imag() - v1.imag();
  block.row(1) << g0.imag() - v0.imag(), g0.real() - v0.real(), g1.real() - v1.real();
  block.row(2) << g1.imag() - v1.imag(), g1.real() - v1.real(), g2.real() - v2.real();
  return block;
}

}  // namespace fatrack::spectral
