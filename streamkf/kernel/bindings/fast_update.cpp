// Estimate, and Filter.update for two plain numbers. They use Python's own C interface, because a
// general binding would take three times as long as a small filter's step. They keep to the limited
// API. nanobind's NB_TUPLE macros are function calls there, and plain loads in other builds.
#include <nanobind/nanobind.h>
#include <structmember.h>

#include <array>
#include <cmath>
#include <cstring>
#include <string>

#include "kernel/bindings/names.hpp"
#include "kernel/step/rows.hpp"

namespace nb = nanobind;

namespace streamkf {
namespace {

// The Python object that holds one reading's outputs.
struct Estimate {
  PyObject_HEAD double outputs[kPublicOutputs];
  std::uint8_t status;
};

// These last as long as the process.
PyTypeObject* estimate_type;
PyObject *statuses, *rows_name, *time_name, *general_update;
descrgetfunc bind_method;  // A function's __get__.

Estimate& estimate_of(nb::handle self) { return *reinterpret_cast<Estimate*>(self.ptr()); }

PyObject* make_estimate(PyTypeObject* type, PyObject* arguments, PyObject*) {
  Estimate given{};
  double* o = given.outputs;
  static_assert(kPublicOutputs == 9);
  if (!PyArg_ParseTuple(arguments, "(ddddddddd)b", o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6,
                        o + 7, o + 8, &given.status)) {
    return nullptr;
  }
  if (given.status > kInvalid) return PyErr_Format(PyExc_ValueError, "not an estimate");
  PyObject* made = PyType_GenericAlloc(type, 0);
  if (!made) return nullptr;
  std::memcpy(estimate_of(made).outputs, o, sizeof given.outputs);
  estimate_of(made).status = given.status;
  return made;
}

void free_estimate(PyObject* self) {
  PyObject_Free(self);
  Py_DECREF(estimate_type);
}

PyObject* status_of(PyObject* self, void*) {
  return Py_NewRef(NB_TUPLE_GET_ITEM(statuses, estimate_of(self).status));
}

nb::object bind_estimate() {
  static std::array<PyMemberDef, kPublicOutputs + 1> members{};
  for (int i = 0; i < kPublicOutputs; ++i) {
    const Py_ssize_t offset = offsetof(Estimate, outputs) + i * sizeof(double);
    members[i] = {kOutputNames[i], T_DOUBLE, offset, READONLY, nullptr};
  }
  static PyGetSetDef properties[] = {{"status", status_of, nullptr, nullptr, nullptr}, {}};
  PyType_Slot slots[] = {{Py_tp_doc, const_cast<char*>("What a filter makes of one reading.")},
                         {Py_tp_new, reinterpret_cast<void*>(make_estimate)},
                         {Py_tp_dealloc, reinterpret_cast<void*>(free_estimate)},
                         {Py_tp_members, members.data()},
                         {Py_tp_getset, properties},
                         {}};
  PyType_Spec spec{"streamkf.Estimate", sizeof(Estimate), 0, Py_TPFLAGS_DEFAULT, slots};
  const nb::handle type = PyType_FromSpec(&spec);
  if (!type) throw nb::python_error();
  estimate_type = reinterpret_cast<PyTypeObject*>(type.ptr());
  const auto fields = [](nb::handle self) {
    if (Py_TYPE(self.ptr()) != estimate_type) throw nb::type_error("not an estimate");
    nb::list numbers;
    for (const double output : estimate_of(self).outputs) numbers.append(output);
    return numbers;
  };
  type.attr("__reduce__") = nb::cpp_function(
      [fields](nb::handle self) {
        const nb::list numbers = fields(self);
        return nb::make_tuple(self.type(), nb::make_tuple(numbers, estimate_of(self).status));
      },
      nb::is_method());
  type.attr("__repr__") = nb::cpp_function(
      [fields](nb::handle self) {
        nb::list parts, numbers = fields(self);
        for (int i = 0; i < kPublicOutputs; ++i) {
          parts.append(nb::str("{}={:.6g}").format(kOutputNames[i], numbers[i]));
        }
        return nb::str("Estimate({}, status={!r})")
            .format(nb::str(", ").attr("join")(parts), self.attr("status"));
      },
      nb::is_method());
  return nb::borrow(type);
}

// None is NaN.
__attribute__((always_inline)) inline bool read_number(PyObject* object, double& number) {
  const bool is_float = PyFloat_Check(object);
  number = is_float ? PyFloat_AsDouble(object) : NAN;
  if (is_float || object == Py_None) return true;
  if (!PyLong_CheckExact(object)) return false;
  number = PyLong_AsDouble(object);
  const bool too_large = number == -1 && PyErr_Occurred();
  if (too_large) PyErr_Clear();
  return !too_large;
}

PyObject* take(Rows& rows, double value, const double* time) {
  Estimate* estimate = PyObject_New(Estimate, estimate_type);
  if (!estimate) return nullptr;
  try {
    rows.take_one(value, time, estimate->outputs, &estimate->status);
  } catch (const std::exception& error) {
    Py_DECREF(estimate);
    return PyErr_Format(PyExc_ValueError, "%s", error.what());
  }
  return reinterpret_cast<PyObject*>(estimate);
}

// The filter's `_quick` is its Rows and whether they need a time, or None.
PyObject* update(PyObject* self, PyObject* const* arguments, Py_ssize_t count, PyObject* names) {
  const Py_ssize_t named = names ? NB_TUPLE_GET_SIZE(names) : 0;
  const bool plain = named ? count == 1 && named == 1 && NB_TUPLE_GET_ITEM(names, 0) == time_name
                           : count == 1 || count == 2;
  const bool timed = plain && count + named == 2 && arguments[1] != Py_None;
  double value, time;
  if (plain && read_number(arguments[0], value) &&
      (!timed || (read_number(arguments[1], time) && std::fabs(time) <= kLargestTime))) {
    const nb::object quick = nb::steal(PyObject_GetAttr(self, rows_name));
    if (!quick) return nullptr;
    if (PyTuple_CheckExact(quick.ptr()) &&
        (timed || NB_TUPLE_GET_ITEM(quick.ptr(), 1) == Py_False)) {
      Rows& rows = *nb::inst_ptr<Rows>(NB_TUPLE_GET_ITEM(quick.ptr(), 0));
      return take(rows, value, timed ? &time : nullptr);
    }
  }
  const nb::object method = nb::steal(bind_method(general_update, self, nullptr));
  return method ? PyObject_Vectorcall(method.ptr(), arguments, count, names) : nullptr;
}

// Puts `update` in front of the class's own method of that name.
void install_fast_update(nb::type_object filter) {
  static std::string doc;
  static PyMethodDef method{"update",
                            reinterpret_cast<PyCFunction>(reinterpret_cast<void*>(update)),
                            METH_FASTCALL | METH_KEYWORDS, nullptr};
  nb::object own = filter.attr("update");
  doc =
      nb::str("update($self, y, t=None, *, x=None)\n--\n\n{}").format(own.attr("__doc__")).c_str();
  method.ml_doc = doc.c_str();
  bind_method = reinterpret_cast<descrgetfunc>(PyType_GetSlot(Py_TYPE(own.ptr()), Py_tp_descr_get));
  if (!bind_method) throw nb::type_error("update is not a function");
  general_update = own.release().ptr();
  PyObject* made = PyDescr_NewMethod(reinterpret_cast<PyTypeObject*>(filter.ptr()), &method);
  if (!made) throw nb::python_error();
  filter.attr("update") = nb::steal(made);
}

}  // namespace

void bind_fast_update(nb::module_& m) {
  statuses = nb::object(m.attr("STATUSES")).release().ptr();
  rows_name = PyUnicode_InternFromString("_quick");
  time_name = PyUnicode_InternFromString("t");
  m.attr("Estimate") = bind_estimate();
  m.def("install_fast_update", install_fast_update);
}

}  // namespace streamkf
