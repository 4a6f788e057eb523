// The Python face of the engine's streams and stages. It checks sizes, since those index freely.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cstring>
#include <set>

#include "engine/native/stream.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace streamkf {
namespace {

using Doubles = nb::ndarray<double, nb::c_contig, nb::device::cpu>;
using Column = nb::ndarray<const double, nb::ndim<1>>;

void require(bool holds) {
  if (!holds) throw std::invalid_argument("a size is wrong");
}

StreamBatch batch_of(const nb::list& streams, const Doubles& rows) {
  StreamBatch batch{{}, rows.data(), streams.size() ? rows.size() / streams.size() : 0};
  batch.streams.reserve(streams.size());
  for (const nb::handle each : streams) {
    Stream& stream = nb::cast<Stream&>(each);
    const StreamGroup& group = stream.group;
    const bool is_vector = group.rows && group.settings.member >= 0;
    const int inputs = is_vector ? group.rows->spec().series : group.settings.inputs;
    require(batch.width >=
            sizeof(BatchRow) / sizeof(double) + inputs + group.settings.foreseen_size());
    const double source = batch.row(batch.streams.size()).source;
    require(source >= 0 && source < std::max(group.settings.sensors, 1));
    batch.streams.push_back(&stream);
  }
  return batch;
}

// Returns who is back from silence, by place, and the places of those to be looked at sooner.
nb::tuple hear(const nb::list& streams, Column values, Column stamps, double now,
               double day_offset) {
  const std::size_t count = streams.size();
  require(values.size() == count && stamps.size() == count);
  Findings findings;
  Places sooner;
  std::vector<Stream*> all(count);
  for (std::size_t i = 0; i < count; ++i) all[i] = &nb::cast<Stream&>(streams[i]);
  for (Stream* stream : all) {  // This is the batch's first look at them, so let the waits overlap.
    __builtin_prefetch(&stream->silence());
    __builtin_prefetch(&stream->silence().value);
    __builtin_prefetch(&stream->timeline());
    __builtin_prefetch(&stream->before_leap());
    __builtin_prefetch(&stream->quantity());
  }
  bool has_changed = false;
  for (std::size_t i = 0; i < count; ++i) {
    const double stamp = stamps(i);
    if (i == 0 || stamp != stamps(i - 1)) {  // Readings in a row with one stamp are a message.
      has_changed = false;
      for (std::size_t k = i; k < count && stamps(k) == stamp; ++k)
        has_changed |= all[k]->silence().changes_under(stamp, values(k));
    }
    Stream& stream = *all[i];
    const bool is_old = !std::isnan(stamp) && stream.timeline().ahead(stamp, false) <= 0;
    const Arrival arrival{now, day_offset, values(i), stamp, is_old, has_changed};
    const Finding found = stream.silence().hear(arrival, stream.group.settings);
    if (found.name) findings.push_back({i, found});
    if (stream.is_due_sooner(now)) sooner.push_back(i);
  }
  return nb::make_tuple(findings, sooner);
}

// Where a section starts, and its size in bytes.
std::pair<std::size_t, std::size_t> extent(const StreamGroup& group, const std::string& name) {
  const StreamGroup::Section& section = group.sections.at(name);
  std::size_t size = 0;
  for (const auto& field : section.layout) size += field.second * sizeof(double);
  return {section.start, size};
}

nb::dict sections(const StreamGroup& group) {
  nb::dict all;
  for (const auto& [name, section] : group.sections) {
    const auto [start, size] = extent(group, name);
    all[name.c_str()] = nb::make_tuple(section.layout, nb::bytes(&group.initial[start], size));
  }
  return all;
}

void stand_up(Stream& stream) {
  if (const Seat seat = std::exchange(stream.seat, {}); seat.site)
    seat.site->seats[seat.number] = nullptr;
}

// What it has learnt of its peers is by their seats, so it `remembers` only in its old seat.
void sit(Stream& stream, Site& site, int number, bool remembers) {
  require(stream.peers() && number >= 0 && number < kSiteSeats);
  stand_up(stream);
  if (!remembers) *stream.peers() = {};
  site.seats.resize(std::max<std::size_t>(site.seats.size(), number + 1));
  site.seats[number] = stream.peers();
  stream.seat = {&site, number};
  stream.has_asked_for_seat = true;
}

Detector& detector_of(Stream& stream) {
  require(stream.detector());
  return *stream.detector();
}

Signature signature_in(const nb::bytes& saved) {
  Signature signature;
  require(saved.size() == sizeof signature);
  std::memcpy(&signature, saved.data(), sizeof signature);
  return signature;
}

// The name, the peak and the earlier record of each feature that caused an incident.
nb::list causes_in(const nb::bytes& saved) {
  const Signature signature = signature_in(saved);
  nb::list causes;
  for (int f = 0; f < kFeatures; ++f) {
    if (!signature.is_cause(f)) continue;
    causes.append(nb::make_tuple(kFeatureNames[f], signature.absolute(f, signature.peak[f]),
                                 signature.absolute(f, signature.record[f])));
  }
  return causes;
}

void bind_answers(nb::module_& m, nb::class_<Stream>& stream) {
  nb::enum_<Answer>(m, "Answer").value("normal", Answer::kNormal).value("fault", Answer::kFault);
  m.attr("SIGNATURE_LAYOUT") = Signature{}.layout();
  m.def("causes_in", causes_in);
  stream
      .def(
          "signature",
          [](Stream& self) { return nb::bytes(&detector_of(self).signature(), sizeof(Signature)); })
      .def("answer_open",
           [](Stream& self, Answer answer) { detector_of(self).answer_open(answer); })
      .def("answer_ended", [](Stream& self, nb::bytes signature, Answer answer) {
        const GroupSettings& settings = self.group.settings;
        detector_of(self).answer_ended(signature_in(signature), answer, settings,
                                       settings.has_profile);
      });
}

void bind_stream(nb::module_& m) {
  nb::class_<Site>(m, "SiteSeats").def(nb::init<>()).attr("MOST") = kSiteSeats;
  nb::class_<Stream> stream(m, "StreamState");
  bind_answers(m, stream);
  stream.def(nb::init<const StreamGroup&, std::int64_t>())
      .def_ro("row", &Stream::row)
      .def_rw("scheduled", &Stream::scheduled)
      .def_rw("is_named_counter", &Stream::is_named_counter)
      .def_rw("named_turn", &Stream::named_turn)
      .def_rw("is_unsaved", &Stream::is_unsaved)
      .def_prop_ro("seat", [](const Stream& self) { return self.seat.number; })
      .def("assume_incident",
           [](Stream& self, int trouble) { detector_of(self).assume_incident(trouble); })
      .def("span",
           [](Stream& self) { return std::pair(self.timeline().first(), self.timeline().last()); })
      .def("hand_over",
           [](Stream& self, double now) {
             self.timeline().hand_over(now);
             self.before_leap() = {};
           })
      .def("sit", sit)
      .def("stand_up", stand_up)
      .def("peer_seats",
           [](Stream& self) { return self.peers() ? self.peers()->chosen() : Finding{}.peers; })
      .def_rw("foreseen", &Stream::foreseen)
      .def("foresee",
           [](const Stream& self, double mean, double offset, double interval, double turn,
              double start) {
             std::vector<double> figures(self.group.settings.foreseen_size());
             if (!figures.empty())
               foresee(self, {mean, offset, interval, turn, start}, figures.data());
             return figures;
           })
      .def_prop_ro("readings", [](Stream& self) { return nb::int_(self.latest().readings); })
      .def_prop_ro("silence", &Stream::silence)
      .def("latest",
           [](Stream& self) {
             const Latest& e = self.latest();
             return nb::make_tuple(e.status, e.time, e.noise, e.value, e.mean, e.sd, e.rate,
                                   e.forecast, e.lower, e.upper);
           })
      .def("silent_at", &Stream::silent_at)
      .def("after_sleep",
           [](Stream& self, double due, double listening_since, double day_offset) {
             const GroupSettings& settings = self.group.settings;
             return self.silence().after_sleep(due, listening_since, day_offset, settings);
           })
      .def("expires_at", &Stream::expires_at)
      .def("move_clock",
           [](Stream& self, double seconds) {
             self.silence().last += seconds;
             self.silence().heard += seconds;
             self.timeline().move_clock(seconds);
             if (self.before_leap().is_kept) self.before_leap().timeline.move_clock(seconds);
           })
      // Takes an estimate that was made for it, as a lagged stream does.
      .def("show",
           [](Stream& self, Doubles row) {
             require(row.nbytes() >= sizeof(BatchRow));
             BatchRow& shown = *reinterpret_cast<BatchRow*>(row.data());
             const double readings = self.latest().readings + !std::isnan(shown.value);
             shown.stream = self.number;
             self.latest().take(shown);
             self.latest().readings = readings;
           })
      .def("dump",
           [](const Stream& self, const std::string& section) {
             const auto [start, size] = extent(self.group, section);
             return nb::bytes(&self.state[start], size);
           })
      .def("restore", [](Stream& self, const std::string& section, nb::bytes saved) {
        const auto [start, size] = extent(self.group, section);
        require(saved.size() == size);
        std::memcpy(&self.state[start], saved.data(), size);
      });
  nb::class_<SilenceMonitor>(m, "SilenceMonitor")
      .def_rw("last", &SilenceMonitor::last)
      .def_rw("heard", &SilenceMonitor::heard)
      .def_rw("is_silent", &SilenceMonitor::is_silent)
      .def("time_out", &SilenceMonitor::time_out)
      .def_ro_static("LEAST_SECONDS", &SilenceMonitor::kLeastSeconds);
}

}  // namespace

void bind_engine(nb::module_& m) {
  nb::class_<Finding>(m, "Finding")
      .def(
          "__init__",
          [](Finding* self, const char* name, double seconds) {
            // A finding points to its name, which must outlive it.
            static std::set<std::string> names;
            new (self) Finding{names.insert(name).first->c_str()};
            self->seconds = seconds;
          },
          "name"_a, "seconds"_a)
      .def_ro("name", &Finding::name)
      .def_ro("level", &Finding::level)
      .def_ro("reference", &Finding::reference)
      .def_ro("usual_spread", &Finding::usual_spread)
      .def_ro("spread", &Finding::spread)
      .def_ro("value", &Finding::value)
      .def_ro("readings", &Finding::readings)
      .def_ro("seconds", &Finding::seconds)
      .def_ro("usual_seconds", &Finding::usual_seconds)
      .def_ro("usual_low", &Finding::usual_low)
      .def_ro("usual_high", &Finding::usual_high)
      .def_ro("rise", &Finding::rise)
      .def_ro("is_gain", &Finding::is_gain)
      .def_ro("is_another", &Finding::is_another)
      .def_ro("peers", &Finding::peers);
  nb::class_<StreamGroup>(m, "StreamGroup")
      .def(
          "__init__",
          [](StreamGroup* self, Rows* rows, const nb::kwargs& given) {
            GroupSettings settings;
#define STREAMKF_SETTING(name) settings.name = nb::cast<decltype(settings.name)>(given[#name])
            STREAMKF_SETTING(warmup_readings);
            STREAMKF_SETTING(seconds_between_false_alarms);
            STREAMKF_SETTING(low);
            STREAMKF_SETTING(high);
            STREAMKF_SETTING(ahead_seconds);
            STREAMKF_SETTING(lasting_seconds);
            STREAMKF_SETTING(silence_seconds);
            STREAMKF_SETTING(scored);
            STREAMKF_SETTING(has_profile);
            STREAMKF_SETTING(counter);
            STREAMKF_SETTING(has_limits);
            STREAMKF_SETTING(inputs);
            STREAMKF_SETTING(member);
            STREAMKF_SETTING(sensors);
            STREAMKF_SETTING(turn);
            STREAMKF_SETTING(bayes_threshold);
            STREAMKF_SETTING(expire_seconds);
            STREAMKF_SETTING(valid_low);
            STREAMKF_SETTING(valid_high);
            STREAMKF_SETTING(ignored);
            STREAMKF_SETTING(horizons);
            STREAMKF_SETTING(guesses_angle);
            STREAMKF_SETTING(guesses_switches);
            STREAMKF_SETTING(can_forecast);
            STREAMKF_SETTING(time_to_limit);
            require(settings.can_forecast ? rows != nullptr : !settings.foreseen_size());
            new (self) StreamGroup(rows, settings);
          },
          "rows"_a.none(), "settings"_a, nb::keep_alive<1, 2>())
      .def_prop_ro("sections", sections)
      .def_prop_ro("has_detector", [](const StreamGroup& self) { return self.detector != 0; });
  bind_stream(m);
  const auto stage = [&](const char* name, auto run) {
    m.def(
        name, [run](const nb::list& streams, Doubles rows) { return run(batch_of(streams, rows)); },
        "streams"_a, "rows"_a.noconvert());
  };
  stage("prepare", prepare);
  stage("filter", filter);
  m.def(
      "conclude",
      [](const nb::list& streams, Doubles rows, nb::callable tell, nb::callable seat) {
        conclude(batch_of(streams, rows), tell, seat);
      },
      "streams"_a, "rows"_a.noconvert(), "tell"_a, "seat"_a);
  m.def("hear", hear);
  m.attr("BATCH_LAYOUT") = BatchRow{}.layout();
  m.attr("REWINDS") = int(kRewinds);
  m.attr("LEAPS") = int(kLeaps);
}

}  // namespace streamkf
