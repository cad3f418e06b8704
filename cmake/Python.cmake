# Chooses the interpreter, finds pybind11 for it, and sets MULTIBAND_PYTHON_DIR.

# GNU Radio imports in one interpreter only, which need not be the first on PATH.
if(NOT SKBUILD AND NOT Python_EXECUTABLE)
    execute_process(COMMAND sh ${CMAKE_CURRENT_LIST_DIR}/find-python.sh
                    OUTPUT_VARIABLE with_gnuradio OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(with_gnuradio)
        set(Python_EXECUTABLE ${with_gnuradio} CACHE FILEPATH "The Python to build for")
    else()
        message(WARNING "No Python here imports GNU Radio, so the blocks will not run.")
    endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

function(ask_python variable code)
    execute_process(COMMAND ${Python_EXECUTABLE} -c "${code}" ${ARGN}
                    OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${variable} "${answer}" PARENT_SCOPE)
endfunction()

ask_python(pybind11_hint "import pybind11; print(pybind11.get_cmake_dir())")
find_package(pybind11 2.9 CONFIG REQUIRED HINTS ${pybind11_hint})
ask_python(numpy_version "import numpy; print(numpy.__version__)")
if(numpy_version VERSION_GREATER_EQUAL 2 AND pybind11_VERSION VERSION_LESS 2.12)
    message(FATAL_ERROR "NumPy ${numpy_version} needs pybind11 2.12 or later, "
                        "but ${pybind11_VERSION} was found.")
endif()

if(SKBUILD)
    set(MULTIBAND_PYTHON_DIR .)
elseif(NOT MULTIBAND_PYTHON_DIR)
    # A folder under the prefix that this interpreter searches, if there is one.
    ask_python(MULTIBAND_PYTHON_DIR [[
import os, site, sys
found = [os.path.relpath(path, sys.argv[1]) for path in site.getsitepackages()]
usual = "lib/python%d.%d/site-packages" % sys.version_info[:2]
print(next((path for path in found if path.startswith("lib")), usual))
]] ${CMAKE_INSTALL_PREFIX})
endif()
message(STATUS "Python package folder: ${MULTIBAND_PYTHON_DIR}")
