# Builds libgrand_knowhere.so against the Knowhere of one Milvus release. docs/milvus.md describes the variables.

cmake_minimum_required(VERSION 3.18)
project(grand_knowhere CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

set(KNOWHERE_INCLUDE_DIR "" CACHE PATH "The directory that holds knowhere/config.h")
set(KNOWHERE_LIBRARY "" CACHE FILEPATH "The libknowhere.so that Milvus loads")
set(KNOWHERE_VERSION "" CACHE STRING "Knowhere's release, such as 2.6.18, if its headers are not in a git checkout")
set(KNOWHERE_DEPENDENCIES "" CACHE STRING "More include directories that Knowhere's headers need, with semicolons between")
option(GRAND_KNOWHERE_TESTS "Build the tests, which need doctest" OFF)

include(release.cmake)
if(NOT EXISTS "${KNOWHERE_LIBRARY}")
  message(FATAL_ERROR "KNOWHERE_LIBRARY is '${KNOWHERE_LIBRARY}'; give the path of the libknowhere.so that Milvus loads")
endif()

find_package(grand REQUIRED)

# The plugin must log through the glog that Milvus has set up, and not bring a second one.
get_filename_component(milvus_libraries "${KNOWHERE_LIBRARY}" DIRECTORY)
find_library(GLOG_LIBRARY NAMES libglog.so.1 libglog.so.0 glog NAMES_PER_DIR HINTS "${milvus_libraries}" REQUIRED)

# Everything that decides the layout of Knowhere's classes must be as it was when the library was compiled.
add_library(knowhere INTERFACE)
if(GRAND_KNOWHERE_CXX20 IN_LIST traits)
  target_compile_features(knowhere INTERFACE cxx_std_20)
else()
  target_compile_features(knowhere INTERFACE cxx_std_17)
endif()
target_compile_options(knowhere INTERFACE -Wall -Wextra)
target_compile_definitions(knowhere INTERFACE NOT_COMPILE_FOR_SWIG ${traits})
target_include_directories(knowhere SYSTEM INTERFACE "${KNOWHERE_INCLUDE_DIR}" ${KNOWHERE_DEPENDENCIES})
# The little of Folly that is called comes from where Knowhere gets it.
target_link_options(knowhere INTERFACE "LINKER:--copy-dt-needed-entries" "LINKER:-rpath-link,${milvus_libraries}")
target_link_libraries(knowhere INTERFACE grand::grand "${KNOWHERE_LIBRARY}" "${GLOG_LIBRARY}")

file(STRINGS "${KNOWHERE_LIBRARY}" symbols
  REGEX "^_ZN8knowhere(12IndexFactory8Register|21search_latency_family|9Interrupt4Stop)")

# Some Milvus builds use libstdc++'s old std::string, whose mangled name is "Ss".
if(symbols MATCHES "Register[^;]*RKSs")
  target_compile_definitions(knowhere INTERFACE _GLIBCXX_USE_CXX11_ABI=0)
endif()

# A build with Cardinal has one more virtual function in IndexNode.
if(symbols MATCHES "Interrupt4Stop")
  target_compile_definitions(knowhere INTERFACE KNOWHERE_WITH_CARDINAL)
endif()

# The light form of the headers needs fewer libraries, but lacks the metrics that an IndexNode holds from 3.0.1 on.
if(GRAND_KNOWHERE_METRICS IN_LIST traits AND symbols MATCHES "search_latency_family")
  target_compile_definitions(knowhere INTERFACE OPENTELEMETRY_STL_VERSION=2017)
else()
  target_compile_definitions(knowhere INTERFACE KNOWHERE_WITH_LIGHT)
endif()

add_library(grand_knowhere MODULE band.cpp config.cpp cost.cpp node.cpp ${adapter})
target_link_libraries(grand_knowhere PRIVATE knowhere)

# A preloaded library's symbols override everyone's, so it exports none. Headers of another release fail to link.
file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/exports.map" "{ local: *; };\n")
target_link_options(grand_knowhere PRIVATE
  "LINKER:--version-script=${CMAKE_CURRENT_BINARY_DIR}/exports.map" "LINKER:--no-undefined")

if(GRAND_KNOWHERE_TESTS)
  enable_testing()
  add_executable(knowhere_tests tests/main.cpp tests/loading.cpp tests/searching.cpp)
  target_link_libraries(knowhere_tests PRIVATE knowhere)
  add_test(NAME preloaded
    COMMAND env GRAND_MILVUS_REPLACES=HNSW "LD_LIBRARY_PATH=${milvus_libraries}"
      LD_PRELOAD=$<TARGET_FILE:grand_knowhere> $<TARGET_FILE:knowhere_tests>)
endif()
