cmake_minimum_required(VERSION 3.18)
project(streamkf LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python 3.11 REQUIRED
  COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

include_directories(streamkf)
# Every build must round alike, so the compiler may not fuse a multiply with an add.
add_compile_options(-ffp-contract=off)
# Warnings take time, and only those who edit the code see them.
if(SKBUILD_STATE STREQUAL "editable")
  set(warnings -Wall -Wextra)
endif()

# ---- The sources ----

# These may use Python's limited API and nanobind, but not lanes.
nanobind_add_module(_native NOMINSIZE STABLE_ABI
  streamkf/kernel/bindings/draws.cpp streamkf/kernel/bindings/fast_update.cpp
  streamkf/kernel/bindings/model_data.cpp streamkf/kernel/bindings/module.cpp
  streamkf/kernel/bindings/python_steps.cpp streamkf/kernel/step/rows.cpp
  streamkf/kernel/step/layout.cpp streamkf/kernel/step/threads.cpp
  streamkf/monitor/native/binding.cpp streamkf/engine/native/binding.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)
target_sources(_native PRIVATE streamkf/engine/native/json_lines.cpp
  streamkf/engine/native/csv_lines.cpp
  streamkf/ingest/native/forms.cpp streamkf/display/native/points.cpp
  streamkf/output/native/thinning.cpp)

# These are compiled once for each instruction set, and rows.cpp picks one at run time.
function(add_instruction_set name lanes)
  add_library(kernel_${name} OBJECT streamkf/kernel/step/batch.cpp streamkf/kernel/math/dense.cpp)
  target_compile_definitions(kernel_${name} PRIVATE STREAMKF_ISA=${name} STREAMKF_LANES=${lanes})
  target_compile_options(kernel_${name} PRIVATE
    -fno-math-errno -fno-trapping-math ${warnings} ${ARGN})
  target_link_libraries(_native PRIVATE kernel_${name})
  set_property(SOURCE streamkf/kernel/step/rows.cpp
    APPEND PROPERTY COMPILE_DEFINITIONS STREAMKF_HAS_${name})
endfunction()

add_instruction_set(scalar 1)
target_sources(kernel_scalar PRIVATE
  streamkf/kernel/auto/forecaster.cpp streamkf/kernel/auto/habits.cpp
  streamkf/kernel/auto/outlook.cpp streamkf/kernel/auto/scales.cpp
  streamkf/kernel/nongaussian/unlink.cpp
  streamkf/kernel/linear/diffuse.cpp streamkf/kernel/math/factorise.cpp
  streamkf/kernel/nongaussian/python_steps.cpp streamkf/kernel/smoother/backward.cpp
  streamkf/kernel/smoother/general.cpp streamkf/monitor/native/detector.cpp
  streamkf/monitor/native/bars.cpp streamkf/monitor/native/tracker.cpp
  streamkf/monitor/native/findings.cpp streamkf/monitor/native/peers.cpp
  streamkf/monitor/native/answers.cpp streamkf/monitor/native/answering.cpp
  streamkf/monitor/native/bayes.cpp streamkf/monitor/native/scores.cpp
  streamkf/engine/native/prepare.cpp streamkf/engine/native/filter.cpp
  streamkf/engine/native/conclude.cpp streamkf/engine/native/fusion.cpp
  streamkf/engine/native/foresight.cpp streamkf/engine/native/stream.cpp)
# Two numbers that were stored one by one are slow to load as a pair.
set_source_files_properties(streamkf/kernel/step/batch.cpp streamkf/kernel/math/dense.cpp
  PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)

# ---- The vector instruction sets ----

# Each takes as long to compile as a quarter of all the rest, so STREAMKF_INSTRUCTION_SETS chooses:
#   widest    the one that this processor would use: the default
#   runnable  all that it can run, for the tests to compare: the default of an editable install
#   all       for a wheel or an image that goes to other machines: the default of a cross build
# The scalar set is always there, so any build runs on any processor of its kind.
set(wanted "${STREAMKF_INSTRUCTION_SETS}")
if(wanted STREQUAL "")
  set(wanted widest)
  if(CMAKE_CROSSCOMPILING)
    set(wanted all)
  elseif(SKBUILD_STATE STREQUAL "editable")
    set(wanted runnable)
  endif()
elseif(NOT wanted MATCHES "^(widest|runnable|all)$")
  message(FATAL_ERROR "STREAMKF_INSTRUCTION_SETS is '${wanted}'. Use widest, runnable or all.")
endif()

# The widest is offered first. The further arguments are the features that it needs.
include(CheckCXXSourceRuns)
function(offer_instruction_set name lanes)
  if(wanted STREQUAL "widest" AND has_vectors)
    return()
  endif()
  if(NOT wanted STREQUAL "all")
    foreach(feature ${ARGN})
      check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"${feature}\"); }"
        RUNS_${feature})
      if(NOT RUNS_${feature})
        return()
      endif()
    endforeach()
  endif()
  list(TRANSFORM ARGN PREPEND -m OUTPUT_VARIABLE flags)
  add_instruction_set(${name} ${lanes} ${flags})
  set(has_vectors TRUE PARENT_SCOPE)
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
  offer_instruction_set(avx512 8 avx512f avx512dq)
  offer_instruction_set(avx2 4 avx2)
endif()
offer_instruction_set(baseline 2)

# ---- A shorter build ----

# Most files take longer to read these headers than to compile their own code.
set(standard_headers <algorithm> <array> <cmath> <functional> <map> <memory> <mutex>
  <stdexcept> <string> <vector>)
target_precompile_headers(kernel_scalar PRIVATE ${standard_headers})
target_precompile_headers(_native PRIVATE
  <nanobind/nanobind.h> <nanobind/ndarray.h> ${standard_headers})

# nanobind's own library is written to be compiled as one file too.
get_target_property(nanobind_library _native LINK_LIBRARIES)
list(FILTER nanobind_library INCLUDE REGEX "^nanobind")
set_target_properties(${nanobind_library} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(${nanobind_library} PRIVATE $<$<CONFIG:Release>:-O2>)

# These run once for a model, and not for each reading.
set_source_files_properties(
  streamkf/kernel/bindings/model_data.cpp streamkf/kernel/step/layout.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)
# These mostly pass arguments on.
set_source_files_properties(
  streamkf/kernel/bindings/module.cpp streamkf/kernel/bindings/python_steps.cpp
  streamkf/monitor/native/binding.cpp streamkf/engine/native/binding.cpp
  streamkf/engine/native/stream.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O2>)

# These two take half of a build's time. ccache can keep them only without precompiled headers.
set(longest streamkf/kernel/step/batch.cpp streamkf/kernel/smoother/general.cpp)
set_source_files_properties(${longest} PROPERTIES SKIP_PRECOMPILE_HEADERS ON)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # This pass is slow on such long functions, and makes them no faster.
  set_property(SOURCE ${longest} APPEND PROPERTY COMPILE_OPTIONS -fno-gcse-after-reload)
endif()

install(TARGETS _native LIBRARY DESTINATION streamkf/kernel)
