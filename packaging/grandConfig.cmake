# find_package(grand) defines grand::grand, the shared library, and grand::grand_static. Both bring grand.h and
# grand.hpp; the second header needs C++17.

if(TARGET grand::grand)
  return()
endif()

# Relative to this file, so that the tree may be moved.
get_filename_component(_grand_prefix "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
get_filename_component(_grand_prefix "${_grand_prefix}/../../.." ABSOLUTE)

add_library(grand::grand SHARED IMPORTED)
set_target_properties(grand::grand PROPERTIES
  IMPORTED_LOCATION "${_grand_prefix}/lib/libgrand.so.1"
  IMPORTED_SONAME "libgrand.so.1"
  INTERFACE_INCLUDE_DIRECTORIES "${_grand_prefix}/include")

add_library(grand::grand_static STATIC IMPORTED)
set_target_properties(grand::grand_static PROPERTIES
  IMPORTED_LOCATION "${_grand_prefix}/lib/libgrand.a"
  INTERFACE_INCLUDE_DIRECTORIES "${_grand_prefix}/include"
  INTERFACE_LINK_LIBRARIES "pthread;dl;m;rt")

unset(_grand_prefix)
