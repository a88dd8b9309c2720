cmake_minimum_required(VERSION 3.16)
project(vast_interop C CXX)

set(CMAKE_C_STANDARD 99)
set(CMAKE_CXX_STANDARD 11)
add_compile_options(-g -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
find_package(vast REQUIRED)

# `run` puts these two here.
add_subdirectory(example)
add_library(manual OBJECT manual.c)
target_link_libraries(manual PRIVATE vast::shared)

add_executable(api api.c checks.c first_abi.c messages.c misuse.c objects.c rotations.c)
target_link_libraries(api PRIVATE vast::shared Threads::Threads)

add_executable(authority authority.c checks.c first_abi.c)
target_link_libraries(authority PRIVATE vast::shared)

add_executable(walker walker.c checks.c)
target_link_libraries(walker PRIVATE vast::static)

add_executable(cxx cxx.cpp)
target_link_libraries(cxx PRIVATE vast::shared)
