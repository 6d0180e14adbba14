# Finds the Python that has GNU Radio, and the pybind11 that GNU Radio was built with.

function(has_gnuradio result candidate)
    execute_process(COMMAND ${candidate} -c "from gnuradio import gr"
        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    if(failed)
        set(${result} FALSE PARENT_SCOPE)
    endif()
endfunction()

if(SKBUILD)
    # pip hides the system's packages while it builds, so ask the interpreter behind its venv.
    set(ENV{PYTHONPATH} "")
    file(REAL_PATH ${Python_EXECUTABLE} probe_python)
else()
    if(NOT Python_EXECUTABLE)
        execute_process(COMMAND sh -c
            "IFS=:; for d in $PATH /usr/bin; do \"$d/python3\" -c 'from gnuradio import gr' && echo \"$d/python3\" && break; done"
            OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
        set(Python_EXECUTABLE "${found}" CACHE FILEPATH "The Python that has GNU Radio" FORCE)
    endif()
    set(probe_python ${Python_EXECUTABLE})
endif()
set(usable TRUE)
has_gnuradio(usable "${probe_python}")
if(NOT usable)
    message(FATAL_ERROR "No Python with GNU Radio was found (tried '${probe_python}'). "
        "Install GNU Radio 3.10. For pip, make a virtual environment with: "
        "/usr/bin/python3 -m venv --system-site-packages DIR")
endif()
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
file(WRITE ${PROJECT_BINARY_DIR}/python-path ${Python_EXECUTABLE})

set(ENABLE_PYTHON OFF CACHE BOOL "GNU Radio's own search for Python, which clashes with ours" FORCE)
find_package(Gnuradio 3.10 REQUIRED)

# Only the headers are used, and only from beside GNU Radio's: any other pybind11, such as
# one from PyPI, gives "referenced unknown base type" on import.
find_path(GNURADIO_HEADERS gnuradio/block.h HINTS ${Gnuradio_DIR}/../../../../include REQUIRED)
find_path(PYBIND11_HEADERS pybind11/pybind11.h PATHS ${GNURADIO_HEADERS} NO_DEFAULT_PATH)
if(NOT PYBIND11_HEADERS)
    message(FATAL_ERROR "No pybind11 in ${GNURADIO_HEADERS}. Install the one that GNU Radio was "
        "built with (Debian: pybind11-dev), or give its include folder as -DPYBIND11_HEADERS=DIR.")
endif()
