# Builds libgrand_knowhere.so against the Knowhere of one Milvus release. docs/milvus.md describes the variables.

cmake_minimum_required(VERSION 3.18)
project(grand_knowhere CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

set(KNOWHERE_INCLUDE_DIR "" CACHE PATH "The directory that holds knowhere/config.h")
set(KNOWHERE_LIBRARY "" CACHE FILEPATH "The libknowhere.so that Milvus loads")

if(EXISTS "${KNOWHERE_INCLUDE_DIR}/knowhere/index/index_static.h")
  set(adapter knowhere_2_5.cpp)
elseif(EXISTS "${KNOWHERE_INCLUDE_DIR}/knowhere/factory.h")
  set(adapter knowhere_2_2.cpp)
else()
  message(FATAL_ERROR "KNOWHERE_INCLUDE_DIR is '${KNOWHERE_INCLUDE_DIR}'; give the include directory of Knowhere 2.2 or 2.5")
endif()
if(NOT EXISTS "${KNOWHERE_LIBRARY}")
  message(FATAL_ERROR "KNOWHERE_LIBRARY is '${KNOWHERE_LIBRARY}'; give the path of the libknowhere.so that Milvus loads")
endif()

find_package(grand REQUIRED)

# The plugin must log through the glog that Milvus has set up, and not bring a second one.
get_filename_component(milvus_libraries "${KNOWHERE_LIBRARY}" DIRECTORY)
find_library(GLOG_LIBRARY NAMES libglog.so.1 libglog.so.0 glog NAMES_PER_DIR HINTS "${milvus_libraries}" REQUIRED)

add_library(grand_knowhere MODULE config.cpp node.cpp ${adapter})
target_compile_features(grand_knowhere PRIVATE cxx_std_17)
target_compile_options(grand_knowhere PRIVATE -Wall -Wextra)
target_include_directories(grand_knowhere SYSTEM PRIVATE "${KNOWHERE_INCLUDE_DIR}")
target_link_libraries(grand_knowhere PRIVATE grand::grand "${KNOWHERE_LIBRARY}" "${GLOG_LIBRARY}")

# The second keeps Folly out of Knowhere's headers. It changes only inline code that the plugin overrides.
target_compile_definitions(grand_knowhere PRIVATE NOT_COMPILE_FOR_SWIG KNOWHERE_WITH_LIGHT)

# Some Milvus builds use libstdc++'s old std::string, whose mangled name is "Ss".
file(STRINGS "${KNOWHERE_LIBRARY}" old_strings REGEX "^_ZN8knowhere12IndexFactory8Register.*RKSs" LIMIT_COUNT 1)
if(old_strings)
  target_compile_definitions(grand_knowhere PRIVATE _GLIBCXX_USE_CXX11_ABI=0)
endif()

# A preloaded library's symbols override everyone's, so it exports none. Headers of another release fail to link.
file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/exports.map" "{ local: *; };\n")
target_link_options(grand_knowhere PRIVATE
  "LINKER:--version-script=${CMAKE_CURRENT_BINARY_DIR}/exports.map" "LINKER:--no-undefined")
