cmake_minimum_required(VERSION 3.18)
project(streamkf LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

include_directories(streamkf)

nanobind_add_module(_native NOMINSIZE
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
# Every build must round alike, so the compiler may not fuse a multiply with an add.
function(add_instruction_set name lanes)
  add_library(kernel_${name} OBJECT streamkf/kernel/step/batch.cpp streamkf/kernel/math/dense.cpp)
  target_compile_definitions(kernel_${name} PRIVATE STREAMKF_ISA=${name} STREAMKF_LANES=${lanes})
  target_compile_options(kernel_${name} PRIVATE
    -ffp-contract=off -fno-math-errno -fno-trapping-math -Wall -Wextra ${ARGN})
  target_link_libraries(_native PRIVATE kernel_${name})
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
set_source_files_properties(streamkf/engine/native/binding.cpp
  PROPERTIES COMPILE_OPTIONS -ffp-contract=off)
# Two numbers that were stored one by one are slow to load as a pair.
set_source_files_properties(streamkf/kernel/step/batch.cpp
  PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)
add_instruction_set(baseline 2)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
  add_instruction_set(avx2 4 -mavx2)
  add_instruction_set(avx512 8 -mavx512f -mavx512dq)
  target_compile_definitions(_native PRIVATE STREAMKF_X86)
endif()

install(TARGETS _native LIBRARY DESTINATION streamkf/kernel)
