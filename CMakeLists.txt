cmake_minimum_required(VERSION 3.20)
project(fatrack LANGUAGES CXX)

option(FATRACK_WERROR "Turn on the compiler's warnings, as errors" OFF)
option(FATRACK_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
option(FATRACK_SANITIZE_THREADS "Build with the thread sanitizer" OFF)
option(FATRACK_UNITY "Compile each folder as one unit" ON)
option(FATRACK_AVX2 "Also build the AVX2 module on x86-64" ON)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

# Eigen's headers come from the pinned build requirement, never from the system.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix/include/eigen3').as_posix())"
  OUTPUT_VARIABLE eigen_include
  OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

# Parsing Eigen and pybind11 is most of the build, so folders are compiled as a few large units.
function(add_unit unit)
  list(TRANSFORM ARGN REPLACE ".+" "cpp/\\0/*.cpp" OUTPUT_VARIABLE patterns)
  file(GLOB sources CONFIGURE_DEPENDS ${patterns})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${unit})
  set(${unit} ${sources} PARENT_SCOPE)
endfunction()
add_unit(filters estimation)
add_unit(tracking association environment sensing tracker)
foreach(folder IN ITEMS spectral signal text common bindings)
  add_unit(${folder} ${folder})
endforeach()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(is_x86 TRUE)
endif()

function(set_up target module)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${FATRACK_UNITY} UNITY_BUILD_MODE GROUP
                                             POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} PRIVATE cpp)
  target_include_directories(${target} SYSTEM PRIVATE "${eigen_include}")
  target_compile_definitions(${target} PRIVATE FATRACK_MODULE=${module} EIGEN_MPL2_ONLY
                                               EIGEN_DONT_PARALLELIZE)
  target_link_libraries(${target} PRIVATE Threads::Threads)
  target_compile_options(${target} PRIVATE ${ARGN})
  if(MSVC)
    target_compile_options(${target} PRIVATE /W3 /bigobj /utf-8)
  else()
    target_compile_options(${target} PRIVATE -fno-math-errno)
    if(FATRACK_WERROR)
      target_compile_options(${target} PRIVATE -Wall -Wextra -Wshadow -Werror)
    endif()
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Inputs are scaled to unit size, so complex products need no overflow rescue. NaN still spreads.
    target_compile_options(${target} PRIVATE -fcx-limited-range)
    if(is_x86)
      # GCC would clear and copy small structs with string instructions, which are slow to start.
      target_compile_options(${target} PRIVATE -mstringop-strategy=libcall)
    endif()
  endif()
  if(FATRACK_SANITIZE)
    target_compile_options(${target} PRIVATE -O1 -g1 -UNDEBUG -fno-omit-frame-pointer
      -D_GLIBCXX_ASSERTIONS -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
    target_link_options(${target} PRIVATE -fsanitize=address,undefined)
  elseif(FATRACK_SANITIZE_THREADS)
    target_compile_options(${target} PRIVATE -O1 -g1 -fsanitize=thread)
    target_link_options(${target} PRIVATE -fsanitize=thread)
  endif()
endfunction()

# Each instruction set gets its own module, compiled from scratch, so no object is shared.
function(add_core name)
  pybind11_add_module(${name} MODULE NO_EXTRAS ${filters} ${tracking} ${spectral} ${text}
                      ${signal} ${common})
  set_up(${name} ${name} ${ARGN})
  # In a large unit the default budget runs out before Eigen's small functions are inlined.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:--param=inline-unit-growth=200>)

  # The bindings only forward, so optimising them hard would only slow the install.
  add_library(${name}_bindings OBJECT ${bindings})
  set_up(${name}_bindings ${name} ${ARGN} $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-O1>)
  target_link_libraries(${name}_bindings PRIVATE pybind11::module Python::Module)
  target_link_libraries(${name} PRIVATE ${name}_bindings)
  install(TARGETS ${name} LIBRARY DESTINATION fatrack)
endfunction()

add_core(_core_baseline)
if(FATRACK_AVX2 AND is_x86 AND NOT MSVC)
  add_core(_core_avx2 -mavx2 -mfma)
endif()
