find_package(hwy 1.0 CONFIG REQUIRED)
if(NOT TARGET Volk::volk)
    find_package(Volk CONFIG REQUIRED)
endif()
set(headers $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

file(GLOB kernel_sources CONFIGURE_DEPENDS kernels/*.cc)
add_library(turboeq-kernels SHARED ${kernel_sources})
target_include_directories(turboeq-kernels PUBLIC ${headers} PRIVATE kernels)
target_link_libraries(turboeq-kernels PRIVATE hwy::hwy Volk::volk)
target_compile_features(turboeq-kernels PUBLIC cxx_std_17)
# The kernels view float buffers as vectors, and need neither errno nor C99's complex infinities.
# No -mtls-dialect=gnu2: with it, glibc 2.36 can spoil vector registers at a thread's first use of a
# thread_local.
target_compile_options(turboeq-kernels PRIVATE -fno-strict-aliasing -fno-math-errno
    -fno-trapping-math -fno-semantic-interposition -fopenmp-simd -Wno-psabi
    $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)

if(NOT TURBOEQ_KERNELS_ONLY)
    file(GLOB block_sources CONFIGURE_DEPENDS blocks/*.cc)
    add_library(gnuradio-turboeq SHARED ${block_sources})
    target_link_libraries(gnuradio-turboeq PUBLIC turboeq-kernels gnuradio::gnuradio-runtime)
endif()
