cmake_minimum_required(VERSION 3.16)
project(chat C)

find_package(vast REQUIRED)
add_executable(chat chat.c)
target_link_libraries(chat PRIVATE vast::shared) # or vast::static
