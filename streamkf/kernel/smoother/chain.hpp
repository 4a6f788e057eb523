// A tape as a Markov chain: each reading's coordinates in terms of the next one's, and the state
// in terms of its coordinates. They are z, and after it u while a diffuse start is open.
#pragma once

#include <algorithm>

#include "kernel/linear/diffuse.hpp"
#include "kernel/smoother/tape.hpp"

namespace streamkf::scalar {

// out += U v, where v is zero below row `last`.
inline void add_product(Factor<0> factor, const double* v, int last, double* __restrict out) {
  for (int j = 0; j <= last; ++j) {
    for (int i = 0; i < j; ++i) out[i] += factor.u(i, j) * v[j];
    out[j] += v[j];
  }
}

// out += B v
inline void add_product(Link link, const double* v, int last, double* __restrict out) {
  for (int j = 0; j <= last; ++j) {
    for (int i = 0; i < link.rows(); ++i) out[i] += link.column(j)[i] * v[j];
  }
}

// Column j of B U.
inline void image_of(Link link, Factor<0> z, int j, double* column) {
  std::copy_n(link.column(j), link.rows(), column);
  if (j) add_product(link, &z.u(0, j), j - 1, column);
}

// Copies the means and factor of `size` variables, from index `get` on, to index `put` on.
inline void copy_block(Factor<0> from, int get, int size, Factor<0> to, int put) {
  for (int j = 0; j < size; ++j) {
    to.x(put + j) = from.x(get + j);
    to.d(put + j) = from.d(get + j);
    for (int i = 0; i < j; ++i) to.u(put + i, put + j) = from.u(get + i, get + j);
  }
}

// The distribution of a link's rows, given that of z.
inline void carry(const Dense& dense, Link link, Factor<0> z, double* out, Ahead ahead = {}) {
  double* const work = work_for(link.rows(), std::max(link.rows(), z.size()));
  dense.carry(z.size(), z.data, link.dense(), out, ahead, work);
}

// A link that owns its numbers.
struct Map {
  std::vector<double> numbers;
  int states = 0, rows = 0;

  Link make(int new_states, int new_rows) {
    states = new_states;
    rows = new_rows;
    numbers.assign(Link::size(states, rows), 0.0);
    return link();
  }
  Link link() { return {numbers.data(), states, rows}; }

  Link compose(const Dense& dense, Link outer, Link inner) {
    const Link both = make(inner.states(), outer.rows());
    carry(dense, outer, inner.rest(), both.rest().data);
    for (int j = 0; j < states; ++j) {
      add_product(outer, inner.column(j), inner.rows() - 1, both.column(j));
    }
    return both;
  }
};

class Chain {
 public:
  Chain(const Spec& spec, const Tape& tape, const TapeLayout& layout, std::size_t member)
      : spec_(spec), tape_(tape), layout_(layout), at_(layout.members[member]) {}

  int states() const { return at_.states; }
  int shocks() const { return std::max(at_.link_rows - at_.states, 0); }
  bool open(std::size_t t) const { return t < tape_.open_count; }
  int size(std::size_t t) const { return at_.states + (open(t) ? spec_.unknowns : 0); }

  double* record(std::size_t t) const {
    return const_cast<double*>(tape_.records) + t * layout_.width;
  }
  double weight(std::size_t t) const { return record(t)[at_.weight]; }
  double noise(std::size_t t) const {
    return record(t)[at_.noise + kNoiseDof] > 0 ? record(t)[at_.noise + kNoiseVariance] : kNaN;
  }
  Factor<0> filtered(std::size_t t) const { return {record(t) + at_.factor, at_.states}; }
  Start start(std::size_t t) const { return {side(t), at_.states, spec_.unknowns}; }

  // What the readings up to t say of u.
  Posterior posterior(std::size_t t) const {
    if (!tape_.open_count) return {};
    return start(std::min(t, tape_.open_count - 1)).unknowns().solve();
  }

  // The distribution of the coordinates, given the readings up to t.
  void own(std::size_t t, const Posterior& known, Factor<0> z) const {
    const int n = at_.states;
    std::fill_n(z.data, factor_size(z.size()), 0.0);
    std::copy_n(&filtered(t).d(0), n, &z.d(0));
    if (!open(t)) return;
    std::copy_n(known.mean.data(), known.size, &z.x(n));
    for (int l = 0; l < known.rank; ++l) {
      std::vector<double> column(n);
      column.insert(column.end(), known.root(l), known.root(l) + known.size);
      z.covariance().absorb(known.variances[l], column.data(), z.size() - 1);
    }
  }

  // The state, as x + [U A] times the coordinates.
  Link loading(std::size_t t, Map& map) const {
    const int n = at_.states;
    const Link link = map.make(size(t), n);
    const Factor<0> state = filtered(t);
    std::copy_n(state.data, n, link.rest().data);
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i <= j; ++i) link.column(j)[i] = state.covariance().entry(i, j);
    }
    if (open(t)) std::copy_n(start(t).column(0), n * spec_.unknowns, link.column(n));
    return link;
  }

  // Any shocks and then the coordinates of reading t - 1, in terms of those of reading t.
  Link link(std::size_t t) {
    const Link plain(record(t) + at_.link, at_.states, at_.link_rows);
    if (!open(t - 1)) return plain;
    return open(t) ? widened(t, plain) : whole_.compose(*spec_.dense, unfolding(t - 1), plain);
  }

 private:
  double* side(std::size_t t) const {
    return const_cast<double*>(tape_.open_records) + t * layout_.open_width;
  }

  Link widened(std::size_t t, Link plain) {
    const int n = at_.states, link_rows = at_.link_rows, unknowns = spec_.unknowns;
    const Link link = whole_.make(n + unknowns, link_rows + unknowns);
    copy_block(plain.rest(), 0, link_rows, link.rest(), 0);
    for (int j = 0; j < n; ++j) std::copy_n(plain.column(j), link_rows, link.column(j));
    for (int j = 0; j < unknowns; ++j) {
      std::copy_n(side(t) + start_size(spec_) + j * link_rows, link_rows, link.column(n + j));
      link.column(n + j)[link_rows + j] = 1;
    }
    return link;
  }

  // The filter folded u into the state right after reading t. This does so again, with link rows.
  Link unfolding(std::size_t t) {
    const int n = at_.states, link_rows = at_.link_rows + spec_.unknowns;
    const Link link = part_.make(at_.link_rows, link_rows);
    for (int j = 0; j < at_.link_rows; ++j) link.column(j)[j] = 1;
    Map folded;
    const Link own = folded.make(n, n + spec_.unknowns);
    for (int j = 0; j < n; ++j) own.column(j)[j] = 1;
    std::vector<double> state(filtered(t).data, filtered(t).data + factor_size(n)),
        moving(link_rows);
    const SmootherHooks hooks{spec_.noiseless, own, moving.data()};
    start(t).fold(posterior(t), {state.data(), n, hooks});
    const int first = shocks();
    for (int j = 0; j < n; ++j)
      std::copy_n(own.column(j), own.rows(), link.column(first + j) + first);
    copy_block(own.rest(), 0, own.rows(), link.rest(), first);
    return link;
  }

  const Spec& spec_;
  const Tape& tape_;
  const TapeLayout& layout_;
  const TapeLayout::Member at_;
  Map whole_, part_;
};

}  // namespace streamkf::scalar
