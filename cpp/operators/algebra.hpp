// Operators made of other operators.
#pragma once

#include <stdexcept>

#include "operators/operator.hpp"

namespace csimage {

template <class T>
class Product final : public Operator<T> {
 public:
  Product(OperatorPointer<T> outer, OperatorPointer<T> inner)
      : Operator<T>(outer->rows, inner->columns),
        outer_(outer),
        inner_(inner),
        between_(inner->rows) {
    if (outer->columns != inner->rows) throw std::invalid_argument("the factors do not fit");
  }

  void forward(const T* x, T* y) override {
    inner_->forward(x, between_);
    outer_->forward(between_, y);
  }

  void adjoint(const T* y, T* x) override {
    outer_->adjoint(y, between_);
    inner_->adjoint(between_, x);
  }

 private:
  OperatorPointer<T> outer_, inner_;
  Buffer<T> between_;
};

template <class T>
class Adjoint final : public Operator<T> {
 public:
  explicit Adjoint(OperatorPointer<T> base) : Operator<T>(base->columns, base->rows), base_(base) {}
  void forward(const T* x, T* y) override { base_->adjoint(x, y); }
  void adjoint(const T* y, T* x) override { base_->forward(y, x); }

 private:
  OperatorPointer<T> base_;
};

// The factor is applied to the measurements, which are the fewer.
template <class T>
class Scaled final : public Operator<T> {
 public:
  Scaled(OperatorPointer<T> base, double factor)
      : Operator<T>(base->rows, base->columns), base_(base), factor_(factor), scaled_(base->rows) {}

  void forward(const T* x, T* y) override {
    base_->forward(x, y);
    Vectors<T>::sum(y, {factor_, y}, this->rows);
  }

  void adjoint(const T* y, T* x) override { base_->adjoint(scale(y), x); }
  void adjoint_at(const T* y, T* x, Indices wanted) override {
    base_->adjoint_at(scale(y), x, wanted);
  }

 private:
  const T* scale(const T* y) {
    Vectors<T>::sum(scaled_, {factor_, y}, this->rows);
    return scaled_;
  }

  OperatorPointer<T> base_;
  double factor_;
  Buffer<T> scaled_;
};

// The same operator on each of several consecutive vectors.
template <class T>
class Repeated final : public Operator<T> {
 public:
  Repeated(OperatorPointer<T> base, size_t count)
      : Operator<T>(count * base->rows, count * base->columns), base_(base), count_(count) {}

  void forward(const T* x, T* y) override {
    for (size_t i = 0; i < count_; ++i) {
      check_interrupt();
      base_->forward(x + i * base_->columns, y + i * base_->rows);
    }
  }

  void adjoint(const T* y, T* x) override {
    for (size_t i = 0; i < count_; ++i) {
      check_interrupt();
      base_->adjoint(y + i * base_->rows, x + i * base_->columns);
    }
  }

 private:
  OperatorPointer<T> base_;
  size_t count_;
};

// real + i · imag, from two real operators.
template <class T>
class ComplexPair final : public Operator<T> {
 public:
  ComplexPair(OperatorPointer<T> real, OperatorPointer<T> imag)
      : Operator<T>(2 * real->rows, 2 * real->columns),
        real_(real),
        imag_(imag),
        cross_(std::max(real->rows, real->columns)) {
    if (real->rows != imag->rows || real->columns != imag->columns) {
      throw std::invalid_argument("the parts do not fit");
    }
  }

  void forward(const T* x, T* y) override {
    apply(&Operator<T>::forward, x, real_->columns, y, real_->rows, 1);
  }
  void adjoint(const T* y, T* x) override {
    apply(&Operator<T>::adjoint, y, real_->rows, x, real_->columns, -1);
  }

 private:
  void apply(void (Operator<T>::*method)(const T*, T*), const T* in, size_t in_size, T* out,
             size_t out_size, double sign) {
    for (size_t part = 0; part < 2; ++part) {
      T* target = out + part * out_size;
      (*real_.*method)(in + part * in_size, target);
      (*imag_.*method)(in + (1 - part) * in_size, cross_);
      Vectors<T>::sum(target, {1, target}, {part ? sign : -sign, cross_}, out_size);
    }
  }

  OperatorPointer<T> real_, imag_;
  Buffer<T> cross_;
};

}  // namespace csimage
