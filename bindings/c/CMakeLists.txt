# Installs the header, the libraries that Cargo has built, and the file for `find_package(vast)`.
cmake_minimum_required(VERSION 3.16)
project(vast NONE)

set(VAST_LIBRARY_DIR "${PROJECT_SOURCE_DIR}/../../target/c/release"
    CACHE PATH "Where Cargo has put the libraries")

file(GLOB libraries
    "${VAST_LIBRARY_DIR}/libvast.a" "${VAST_LIBRARY_DIR}/libvast.so" "${VAST_LIBRARY_DIR}/libvast.dylib"
    "${VAST_LIBRARY_DIR}/vast.lib" "${VAST_LIBRARY_DIR}/vast.dll" "${VAST_LIBRARY_DIR}/vast.dll.lib")
if(NOT libraries)
    message(FATAL_ERROR "There is no library in ${VAST_LIBRARY_DIR}. "
        "Run `cargo build --release -p vast-c --target-dir target/c`, or set VAST_LIBRARY_DIR.")
endif()

install(FILES ${libraries} DESTINATION lib)
install(FILES include/vast.h DESTINATION include)
install(FILES cmake/vast-config.cmake DESTINATION lib/cmake/vast)
install(FILES vast.supp DESTINATION share/vast)
install(FILES ../../LICENSE-APACHE ../../LICENSE-MIT DESTINATION share/doc/vast)
