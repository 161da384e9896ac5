cmake_minimum_required(VERSION 3.18)
project(oapca_round LANGUAGES CXX)

option(OAPCA_STRICT "Treat warnings as errors" OFF)
option(OAPCA_SANITISE "Build with the address and undefined-behaviour sanitisers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import jaxlib; print(jaxlib.__path__[0], end='')"
  OUTPUT_VARIABLE JAXLIB)
if(NOT EXISTS "${JAXLIB}/include/xla/ffi/api/ffi.h")
  message(FATAL_ERROR "The native round needs the headers of jaxlib")
endif()

# These come after a user's CXXFLAGS, and so undo a -ffast-math there.
add_compile_options(-O2 -fno-fast-math -fno-math-errno -ffp-contract=off -Wall -Wextra -Wshadow -Wno-ignored-attributes)
if(OAPCA_STRICT)
  add_compile_options(-Werror)
endif()
if(OAPCA_SANITISE)
  add_compile_options(-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

add_library(oapca_round MODULE handler.cc)
target_include_directories(oapca_round SYSTEM PRIVATE "${JAXLIB}/include")
set_target_properties(oapca_round PROPERTIES PREFIX "lib" SUFFIX ".so")
install(TARGETS oapca_round LIBRARY DESTINATION oapca_jax/geometry/native)

function(add_kernel set bytes)
  add_library(${set} OBJECT kernel.cc)
  target_compile_definitions(${set} PRIVATE OAPCA_SET=${set} OAPCA_BYTES=${bytes})
  target_compile_options(${set} PRIVATE ${ARGN})
  target_link_libraries(oapca_round PRIVATE ${set})
endfunction()

# The plain one comes first, so that the linker takes its copy of any function that they share.
add_kernel(plain 16)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" IS_X86)
if(IS_X86)
  add_kernel(avx2 32 -mavx2 -mfma)
  add_kernel(avx512 64 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
endif()
