# `find_package(vast)` gives the targets vast::shared and vast::static. The folder can be moved.
if(TARGET vast::shared)
    return()
endif()

get_filename_component(_vast_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
add_library(vast::shared SHARED IMPORTED)
add_library(vast::static STATIC IMPORTED)

set_target_properties(vast::shared vast::static PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${_vast_prefix}/include")
set_target_properties(vast::shared PROPERTIES IMPORTED_LOCATION
    "${_vast_prefix}/lib/${CMAKE_SHARED_LIBRARY_PREFIX}vast${CMAKE_SHARED_LIBRARY_SUFFIX}")
set_target_properties(vast::static PROPERTIES IMPORTED_LOCATION
    "${_vast_prefix}/lib/${CMAKE_STATIC_LIBRARY_PREFIX}vast${CMAKE_STATIC_LIBRARY_SUFFIX}")

# What Rust's standard library needs from the system.
if(WIN32)
    set_target_properties(vast::shared PROPERTIES IMPORTED_IMPLIB "${_vast_prefix}/lib/vast.dll.lib")
    target_link_libraries(vast::static INTERFACE advapi32 bcrypt dbghelp ntdll userenv ws2_32)
else()
    include(CMakeFindDependencyMacro)
    find_dependency(Threads)
    target_link_libraries(vast::static INTERFACE Threads::Threads ${CMAKE_DL_LIBS} m)
endif()
unset(_vast_prefix)
