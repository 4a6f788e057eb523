// The reader of regular messages, which ingest/regular.py describes and teaches.
#include <nanobind/nanobind.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include <cstring>

#include "ingest/native/scalars.hpp"

namespace nb = nanobind;

namespace streamkf {
namespace {

// What may stand in a blank of a form.
enum class Blank {
  kValue,        // the message's own number, which is its first reading
  kField,        // a further reading, too small to be taken for an epoch
  kIgnored,      // a number that is no reading
  kTime,         // an epoch or a time with a zone, in this century
  kTrustedTime,  // any epoch or time
  kStream,       // the name of the one reading's stream
  kLabel,        // a string, a number or a word, which is part of the sender's key
};

constexpr double kYear2000 = 946684800, kYear2100 = 4102444800;
constexpr std::size_t kLongestText = 500;  // Bytes of a name or a label. No name is cut at that.
// The layout of NUMBERS in engine/readings.py: a value, a time, and three flags.
constexpr std::size_t kTimeAt = 8, kArrivedAt = 16, kReadingBytes = 19;

// A message with its values left blank.
struct Form {
  std::vector<std::pair<std::string, Blank>> blanks;  // each with the text before it
  std::string end;
  nb::dict senders;  // the names and the units of the readings, by the sender's key

  std::ptrdiff_t labels() const {
    return std::count_if(blanks.begin(), blanks.end(),
                         [](const auto& each) { return each.second == Blank::kLabel; });
  }
};

// What stands in the blanks of one message.
struct Filling {
  std::vector<double> values;
  std::optional<double> time;
  std::string_view stream;
  std::string key;  // the labels and the topic
};

std::string_view view_of(nb::handle bytes) {
  char* data;
  Py_ssize_t size;
  if (PyBytes_AsStringAndSize(bytes.ptr(), &data, &size)) throw nb::python_error();
  return {data, static_cast<std::size_t>(size)};
}

bool read_time(Cursor& at, bool is_trusted, Filling& found) {
  const bool is_text = at.rest().substr(0, 1) == "\"";
  found.time = is_text ? read_iso_time(at, !is_trusted) : read_epoch(at);
  return found.time && (is_trusted || (*found.time > kYear2000 && *found.time < kYear2100));
}

bool read_label(Cursor& at, Filling& found) {
  const Cursor start = at;
  const bool is_word = at.skip("true") || at.skip("false") || at.skip("null");
  const bool is_text = at.rest().substr(0, 1) == "\"";
  if (!is_word && !(is_text ? read_string(at).has_value() : read_number(at).has_value()))
    return false;
  found.key.append(at.since(start)).push_back('\0');
  return at.since(start).size() <= kLongestText;
}

bool read_blank(Cursor& at, Blank blank, Filling& found) {
  if (blank == Blank::kLabel) return read_label(at, found);
  if (blank == Blank::kTime || blank == Blank::kTrustedTime)
    return read_time(at, blank == Blank::kTrustedTime, found);
  if (blank == Blank::kStream) {
    found.stream = read_string(at).value_or("");
    return !found.stream.empty() && found.stream.size() <= kLongestText;
  }
  const auto number = read_number(at);
  if (!number || blank == Blank::kIgnored) return number.has_value();
  const double value = number->scaled();
  found.values.insert(blank == Blank::kValue ? found.values.begin() : found.values.end(), value);
  return blank == Blank::kValue || value < kYear2000;
}

bool fill(const Form& form, std::string_view payload, std::string_view topic, Filling& found) {
  found.values.clear();
  found.key.clear();
  found.time.reset();
  found.stream = {};
  Cursor at(payload);
  for (const auto& [before, blank] : form.blanks)
    if (!at.skip(before) || !read_blank(at, blank, found)) return false;
  found.key.append(topic);
  return at.rest() == form.end && (found.stream.empty() || topic.empty());
}

void append_numbers(const Filling& found, nb::handle arrival, std::string& numbers) {
  const bool has_arrived = !found.time && !arrival.is_none();
  const double time = has_arrived ? nb::cast<double>(arrival) : found.time.value_or(NAN);
  char reading[kReadingBytes] = {};
  std::memcpy(reading + kTimeAt, &time, sizeof time);
  reading[kArrivedAt] = has_arrived;
  for (const double value : found.values) {
    std::memcpy(reading, &value, sizeof value);
    numbers.append(reading, sizeof reading);
  }
}

// The known forms, and the columns of the readings that were found with them.
class FormReader {
 public:
  void add(const std::vector<std::pair<nb::bytes, Blank>>& blanks, const nb::bytes& end,
           const nb::dict& senders) {
    Form form{{}, std::string(view_of(end)), senders};
    for (const auto& [before, blank] : blanks) form.blanks.emplace_back(view_of(before), blank);
    // A label may be a number too, so the form of one message with a null would hide its usual one.
    const auto is_as_wide = [&](const Form& other) { return other.labels() >= form.labels(); };
    forms_.insert(std::find_if(forms_.begin(), forms_.end(), is_as_wide), form);
  }

  // The senders of this message's form, its own key there, and its numbers. Or None.
  nb::object find(nb::handle payload, nb::handle topic, nb::handle arrival) {
    const Form* form = fit(payload, topic);
    if (!form) return nb::none();
    std::string numbers;
    append_numbers(found_, arrival, numbers);
    return nb::make_tuple(form->senders, key(), nb::bytes(numbers.data(), numbers.size()));
  }

  // Reads from `start` on, and adds to `names` and `units`. Returns the place of the first message
  // that is not regular, and the numbers. `topics` and `arrivals` are lists, or else one for all.
  nb::tuple read(const nb::list& payloads, nb::handle topics, nb::handle arrivals,
                 std::size_t start, nb::list names, nb::list units, nb::handle sizes) {
    const std::size_t count = payloads.size();
    const auto column = [&](nb::handle given) {
      const bool is_list = nb::isinstance<nb::list>(given);
      if (is_list && nb::len(given) != count) throw std::invalid_argument("a size is wrong");
      return [=](std::size_t i) { return is_list ? PyList_GetItem(given.ptr(), i) : given.ptr(); };
    };
    const auto topic_at = column(topics), arrival_at = column(arrivals);
    std::string numbers;
    std::size_t place = start;
    for (; place < count; ++place) {
      const Form* form = fit(PyList_GetItem(payloads.ptr(), place), topic_at(place));
      if (!form || !append_names(*form, names, units)) break;
      append_numbers(found_, arrival_at(place), numbers);
      if (!sizes.is_none()) nb::cast<nb::list>(sizes).append(found_.values.size());
    }
    return nb::make_tuple(place, nb::bytes(numbers.data(), numbers.size()));
  }

 private:
  // The narrowest form that the message fits, or the newest of those. It is then in `found_`.
  const Form* fit(nb::handle payload, nb::handle topic) {
    Py_ssize_t size;
    const char* text = PyUnicode_AsUTF8AndSize(topic.ptr(), &size);
    if (!text) return PyErr_Clear(), nullptr;
    const std::string_view message = view_of(payload);
    for (const Form& form : forms_)
      if (fill(form, message, {text, static_cast<std::size_t>(size)}, found_)) return &form;
    return nullptr;
  }

  nb::bytes key() const { return nb::bytes(found_.key.data(), found_.key.size()); }

  bool append_names(const Form& form, nb::list& names, nb::list& units) const {
    if (const std::string_view stream = found_.stream; !stream.empty()) {
      const auto name = nb::steal(PyUnicode_DecodeUTF8(stream.data(), stream.size(), nullptr));
      if (!name.is_valid()) return PyErr_Clear(), false;
      names.append(name);
      units.append(no_unit_);
      return true;
    }
    const nb::handle known = PyDict_GetItem(form.senders.ptr(), key().ptr());
    if (!known.is_valid()) return false;
    const nb::tuple texts = nb::cast<nb::tuple>(known);  // a name and a unit for each reading
    if (texts.size() != 2 * found_.values.size()) throw std::invalid_argument("a size is wrong");
    for (std::size_t i = 0; i < texts.size(); ++i) (i % 2 ? units : names).append(texts[i]);
    return true;
  }

  std::vector<Form> forms_;
  Filling found_;
  nb::str no_unit_{""};
};

}  // namespace

void bind_forms(nb::module_& m) {
  using namespace nb::literals;
  nb::enum_<Blank>(m, "Blank")
      .value("VALUE", Blank::kValue)
      .value("FIELD", Blank::kField)
      .value("IGNORED", Blank::kIgnored)
      .value("TIME", Blank::kTime)
      .value("TRUSTED_TIME", Blank::kTrustedTime)
      .value("STREAM", Blank::kStream)
      .value("LABEL", Blank::kLabel);
  nb::class_<FormReader>(m, "FormReader")
      .def(nb::init<>())
      .def("add", &FormReader::add)
      .def("find", &FormReader::find, "payload"_a, "topic"_a, "arrival"_a.none())
      .def("read", &FormReader::read, "payloads"_a, "topics"_a, "arrivals"_a.none(), "start"_a,
           "names"_a, "units"_a, "sizes"_a.none());
}

}  // namespace streamkf
