cmake_minimum_required(VERSION 3.13)
project(client C CXX)

find_package(BDWgc 9 QUIET)
if(BDWgc_FOUND)
  message(FATAL_ERROR "BDWgc ${BDWgc_VERSION} passed for version 9")
endif()
find_package(BDWgc 8.2.4 REQUIRED)
find_package(Gleaner REQUIRED)

function(client name source library)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE ${library})
endfunction()

client(with_bdwgc main.c BDWgc::gc)
client(with_gccpp main.cc BDWgc::gccpp)
client(with_gleaner main.c Gleaner::gleaner)
client(with_gleaner_static main.c Gleaner::gleaner_static)
