# Finds out which release of Knowhere KNOWHERE_INCLUDE_DIR holds, refuses one that the plugin does not support, and sets
# `release`, `adapter` and `traits`, the macros that say how its interface differs from that of 2.2.
#
# Knowhere changes its interface, and what an index must do, in patch releases. So a newer one is refused until it has
# been read, and the traits come from the headers, since Milvus may pin a commit between two releases.

cmake_policy(VERSION 3.18)

# 3.0.7 has an early form of the map for nullable fields.
set(supported "2.2.2 to 2.2.7, 2.5.8 to 2.5.14, 2.6.0 to 2.6.18, 3.0.0 to 3.0.6, 3.0.8")

set(headers "${KNOWHERE_INCLUDE_DIR}/knowhere")
if(NOT EXISTS "${headers}/config.h")
  message(FATAL_ERROR "KNOWHERE_INCLUDE_DIR is '${KNOWHERE_INCLUDE_DIR}'; give the directory that holds knowhere/config.h")
endif()

set(traits "")
function(find_trait trait header pattern)
  if(EXISTS "${headers}/${header}")
    file(STRINGS "${headers}/${header}" found REGEX "${pattern}" LIMIT_COUNT 1)
    if(found)
      set(traits ${traits} GRAND_KNOWHERE_${trait} PARENT_SCOPE)
    endif()
  endif()
endfunction()

find_trait(BUILD_POOL index/index_node.h "use_knowhere_build_pool")  # 2.5.5
find_trait(ESTIMATES_BYTES index/index_static.h "file_size_in_bytes")  # 2.6.2
find_trait(CONTEXT index/index_node.h "OpContext")  # 2.6.3
find_trait(CANCELLATION context.h "cancellation_token")  # 2.6.7
find_trait(METRICS index/index_node.h "prometheus_metrics_")  # 3.0.1
find_trait(CHECKED_ITERATOR index/index_node.h "expected<bool>")  # 3.0.6
find_trait(ID_MAP index/index_node.h "GetIdMap")  # 3.0.7
find_trait(CXX20 index/emb_list_strategy.h "EmbListStrategy")  # 2.6.12 and 3.0

# The headers name no version. The tags of a checkout do, unless it is another project's that holds an installed copy.
set(release "${KNOWHERE_VERSION}")
if(NOT release)
  execute_process(COMMAND git ls-files --error-unmatch config.h WORKING_DIRECTORY "${headers}"
    RESULT_VARIABLE untracked OUTPUT_QUIET ERROR_QUIET)
  if(untracked EQUAL 0)
    execute_process(COMMAND git describe --tags --abbrev=0 --match "v[0-9]*" WORKING_DIRECTORY "${headers}"
      OUTPUT_VARIABLE release OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  endif()
endif()

if(release MATCHES "^v?([0-9]+\\.[0-9]+\\.[0-9]+)")
  set(release ${CMAKE_MATCH_1})
  set(known FALSE)
  string(REPLACE ", " ";" spans "${supported}")
  foreach(span IN LISTS spans)
    string(REGEX MATCH "^[0-9.]+" first "${span}")
    string(REGEX MATCH "[0-9.]+$" last "${span}")
    if(release VERSION_GREATER_EQUAL first AND release VERSION_LESS_EQUAL last)
      set(known TRUE)
    endif()
  endforeach()
  if(NOT known)
    message(FATAL_ERROR "Knowhere ${release} is not supported; use ${supported}")
  endif()
elseif(release)
  message(FATAL_ERROR "KNOWHERE_VERSION is '${release}'; give three numbers, such as 2.6.18")
elseif(EXISTS "${headers}/factory.h")
  set(release "2.2")
elseif(GRAND_KNOWHERE_BUILD_POOL IN_LIST traits AND NOT GRAND_KNOWHERE_CONTEXT IN_LIST traits)
  set(release "2.5 or early 2.6")
else()
  message(FATAL_ERROR "'${KNOWHERE_INCLUDE_DIR}' does not tell its release; set KNOWHERE_VERSION to one of ${supported}")
endif()

if(EXISTS "${headers}/factory.h")
  set(adapter knowhere_2_2.cpp)
else()
  set(adapter knowhere_2_5.cpp)
endif()
message(STATUS "Knowhere ${release}: ${adapter}")
