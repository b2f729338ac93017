#include "spectral/reduction.hpp"

#include <array>
#include <utility>

namespace fatrack::spectral {
namespace {

// conj(a) . b, over a's length.
Complex dot(const Signal& a, const Signal& b) {
  Pack re = Pack::Zero();
  Pack im = Pack::Zero();
  for (Index i = 0; i < a.re.size(); i += kLanes) {
    re += (load(&a.re[i]) * load(&b.re[i])) + (load(&a.im[i]) * load(&b.im[i]));
    im += (load(&a.re[i]) * load(&b.im[i])) - (load(&a.im[i]) * load(&b.re[i]));
  }
  return {re.sum(), im.sum()};
}

void subtract(Complex factor, const Signal& a, Signal& from) {
  double* const re = from.re.data();
  double* const im = from.im.data();
  const double* const a_re = a.re.data();
  const double* const a_im = a.im.data();
  for (Index i = 0, end = a.re.size(); i < end; i += kLanes) {
    const Pack x = load(a_re + i);
    const Pack y = load(a_im + i);
    store(re + i, load(re + i) - (factor.real() * x) + (factor.imag() * y));
    store(im + i, load(im + i) - (factor.real() * y) - (factor.imag() * x));
  }
}

}  // namespace

// Returns what the reflection leaves of the column, next to the diagonal.
Complex Reduction::make_reflector(Index k) {
  Signal& column = columns_[k];
  const double squared = dot(column, column).real();
  if (!(squared > std::numeric_limits<double>::min())) {
    column.reset(k);
    return 0;
  }
  const double length = std::sqrt(squared);
  const double nearest = std::abs(column[k - 1]);
  const Complex left = nearest > 0 ? -length * (column[k - 1] / nearest) : -length;
  column.set(k - 1, column[k - 1] - left);
  const double scale = 1 / std::sqrt(squared + (length * nearest));
  column.re *= scale;
  column.im *= scale;
  return left;
}

// In one pass, applies the last reflection to column j, and adds its part of the matrix times the
// next reflector to the product.
FATRACK_FLATTEN void Reduction::update_and_multiply(Index j, const Signal& last, const Signal& next,
                                                    double& diagonal) {
  const auto parts = [](auto& signal) { return std::pair(signal.re.data(), signal.im.data()); };
  const auto [a_re, a_im] = parts(columns_[j]);
  const auto [p_re, p_im] = parts(product_);
  const auto [v_re, v_im] = parts(last);
  const auto [w_re, w_im] = parts(partner_);
  const auto [u_re, u_im] = parts(next);
  const Complex v = last[j];
  const Complex w = partner_[j];
  const Complex u = next[j];
  Pack sum_re = Pack::Zero();
  Pack sum_im = Pack::Zero();
  const auto step = [&](Index i, const auto& trim) {
    const Pack re =
        trim(load(a_re + i) - (load(v_re + i) * w.real()) - (load(v_im + i) * w.imag()) -
             (load(w_re + i) * v.real()) - (load(w_im + i) * v.imag()));
    const Pack im =
        trim(load(a_im + i) - (load(v_im + i) * w.real()) + (load(v_re + i) * w.imag()) -
             (load(w_im + i) * v.real()) + (load(w_re + i) * v.imag()));
    sum_re += (re * load(u_re + i)) + (im * load(u_im + i));
    sum_im += (re * load(u_im + i)) - (im * load(u_re + i));
    store(a_re + i, re);
    store(a_im + i, im);
    store(p_re + i, load(p_re + i) + (re * u.real()) - (im * u.imag()));
    store(p_im + i, load(p_im + i) + (re * u.imag()) + (im * u.real()));
  };
  const Index whole = j - (j % kLanes);
  for (Index i = 0; i < whole; i += kLanes) {
    step(i, [](const Pack& values) { return values; });
  }
  if (whole < j) {
    static constexpr std::array<double, 2 * kLanes> kEdge{1, 1, 1, 1, 0, 0, 0, 0};
    step(whole,
         [&](const Pack& values) -> Pack { return values * load(&kEdge[kLanes - (j - whole)]); });
  }
  diagonal -= 2 * (v * std::conj(w)).real();
  product_.set(j, Complex(sum_re.sum(), sum_im.sum()) + (diagonal * u));
}

void Reduction::compute(const Eigen::MatrixXcd& matrix, Eigen::VectorXd& diagonal,
                        Eigen::VectorXd& subdiagonal) {
  const Index size = matrix.rows();
  columns_.resize(size);
  diagonal.resize(size);
  subdiagonal.resize(size - 1);
  phases_.resize(size);
  for (Index j = 0; j < size; ++j) {
    diagonal[j] = matrix(j, j).real();
    columns_[j].reset(j);
    for (Index i = 0; i < j; ++i) {
      columns_[j].set(i, std::conj(matrix(j, i)));
    }
  }
  for (Signal* signal : {&none_, &partner_, &product_}) {
    signal->reset(size);
  }
  phases_[size - 1] = 1;
  const Signal* last = &none_;
  for (Index k = size - 1;; --k) {
    update_and_multiply(k, *last, none_, diagonal[k]);
    if (k == 0) {
      return;
    }
    const Complex left = make_reflector(k);
    subdiagonal[k - 1] = std::abs(left);
    phases_[k - 1] = phases_[k] * (subdiagonal[k - 1] > 0 ? left / subdiagonal[k - 1] : 1);
    const Signal& next = columns_[k];
    product_.reset(size);
    for (Index j = 0; j < k; ++j) {
      update_and_multiply(j, *last, next, diagonal[j]);
    }
    subtract(dot(next, product_).real() / 2, next, product_);
    std::swap(partner_, product_);
    last = &next;
  }
}

void Reduction::carry_back(const Eigen::VectorXd& reduced, Eigen::VectorXcd& vector) {
  for (Index k = 0; k < reduced.size(); ++k) {
    product_.set(k, phases_[k] * reduced[k]);
  }
  for (const Signal& reflector : columns_) {
    subtract(dot(reflector, product_), reflector, product_);
  }
  for (Index k = 0; k < reduced.size(); ++k) {
    vector[k] = product_[k];
  }
}

}  // namespace fatrack::spectral
