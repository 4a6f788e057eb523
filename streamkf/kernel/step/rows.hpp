// The memory of a model and of the streams that run it, and the choice of instruction set.
#pragma once

#include <memory>
#include <mutex>
#include <new>
#include <string>
#include <vector>

#include "kernel/step/layout.hpp"
#include "kernel/step/spec.hpp"

namespace streamkf {

// Asks Linux to map a large array in huge pages, as NumPy does. Among many streams each reading
// else begins with a walk through the page tables.
void prefer_huge_pages(void* array, std::size_t bytes);

// An allocator whose arrays start on a cache line.
template <class T>
struct LineAllocator {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{kLine * sizeof(double)};

  LineAllocator() = default;
  template <class U>
  LineAllocator(const LineAllocator<U>&) {}
  T* allocate(std::size_t n) {
    void* array = ::operator new(n * sizeof(T), kAlignment);
    prefer_huge_pages(array, n * sizeof(T));
    return static_cast<T*>(array);
  }
  void deallocate(T* p, std::size_t) { ::operator delete(p, kAlignment); }
  bool operator==(const LineAllocator&) const { return true; }
  bool operator!=(const LineAllocator&) const { return false; }
};
using Lines = std::vector<double, LineAllocator<double>>;

// A model as Python describes it, with the arrays that a Spec points into.
struct ModelData : ModelScalars {
  std::vector<double> belief;  // a new stream's filters, laid out as spec.hpp says
  std::vector<double> design, obs_var, jump, transition, state_factor;
  std::vector<double> diffuse_units, obs_factor, collapse_basis, collapse_design;
  std::vector<int> inputs;
  std::vector<Block> blocks;
  std::vector<Candidate> candidates;  // a mixture gives these, and no belief
  std::vector<std::string> member_names;
};

constexpr int kWidestLanes = 8;

void start_clock(double* fields);
void run_in_threads(Run run, const Spec& spec, Batch batch, std::size_t streams);

// The instruction sets that this machine has, the widest first.
std::vector<std::string> instruction_sets();

// Streams 0, 1, 2, ... of one model. Calls from several threads take turns.
class Rows {
 public:
  Rows(ModelData model, bool robust, const std::string& instruction_set);
  Rows(const Rows&) = delete;

  const Spec& spec() const { return spec_; }
  Layout layout() const { return row_layout(spec_, model_); }
  std::size_t size() const;
  // Turns off the default model's guesses but for these bits of Guess.
  void allow_guesses(int guesses) { spec_.guesses &= guesses; }
  // Gives a law's intervals this chance beyond each end.
  void set_tail(double tail) { spec_.tail = tail; }
  // Whether the fast path can give a whole series' likelihood and filtered states.
  bool is_quick() const;

  // Runs a batch whose readings and outputs are filled in, making rows up to its largest id.
  void run(Batch batch);
  // One number for stream 0, which must exist. `time` may be null.
  void take_one(double value, const double* time, double* outputs, std::uint8_t* status);
  void grow(std::size_t count);
  // Multiplies a stream's state covariance, and teaches its noise an error of this squared size in
  // forecast scales, unless that is 0.
  void inflate(std::size_t id, double factor, double surprise);

  std::vector<double> copy(std::size_t first, std::size_t count) const;
  // A tape of one record: the stream as it stands.
  void snapshot(std::size_t id, std::vector<double>& record, std::vector<double>& open) const;
  // Overwrites rows from `first` on, with a new stream's if `rows` is null.
  void assign(std::size_t first, const double* rows, std::size_t count);

 private:
  std::size_t row_count() const { return rows_.size() / initial_.size(); }  // under the lock
  void check_shapes() const;
  void check_row(const double* row) const;
  void admit(const std::int64_t* ids, std::size_t count);
  void make_rows(std::size_t count);

  ModelData model_;
  Spec spec_;
  std::vector<double> initial_, design_by_columns_;
  std::vector<int> spans_;
  Run run_wide_, run_scalar_;
  Lines rows_, workspace_;
  std::shared_ptr<Replay> replay_;
  bool clocked_ = false;
  mutable std::mutex turn_;
};

}  // namespace streamkf
