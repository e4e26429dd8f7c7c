cmake_minimum_required(VERSION 3.16)
project(gr-mpe LANGUAGES NONE) # pure Python: no compiler is needed

if(NOT PYTHON_EXECUTABLE)
    execute_process(
        COMMAND "${PROJECT_SOURCE_DIR}/scripts/find-python"
        OUTPUT_VARIABLE found_python
        OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(NOT found_python)
        message(FATAL_ERROR "No Python with GNU Radio 3.10 was found. Install it, or give -DPYTHON_EXECUTABLE=PATH.")
    endif()
    set(PYTHON_EXECUTABLE "${found_python}" CACHE FILEPATH "The Python that has GNU Radio" FORCE)
endif()

function(ask_python result)
    execute_process(
        COMMAND "${PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/cmake/ask_python.py" ${ARGN}
        OUTPUT_VARIABLE answer
        RESULT_VARIABLE status
        OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(NOT status EQUAL 0)
        message(FATAL_ERROR "${PYTHON_EXECUTABLE} does not run: ${status}")
    endif()
    set(${result} "${answer}" PARENT_SCOPE)
endfunction()

if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
    ask_python(prefix prefix)
    set(CMAKE_INSTALL_PREFIX "${prefix}" CACHE PATH "Where to install" FORCE)
endif()
if(NOT GR_PYTHON_DIR)
    ask_python(GR_PYTHON_DIR packages "${CMAKE_INSTALL_PREFIX}")
endif()
get_filename_component(python_dir "${GR_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
message(STATUS "Installing for ${PYTHON_EXECUTABLE}, into ${python_dir}")

ask_python(missing missing)
if(missing)
    message(WARNING "${PYTHON_EXECUTABLE} lacks: ${missing}. CMake installs no Python packages: see docs/install.md.")
endif()

set(package_dir "${GR_PYTHON_DIR}/gnuradio/mpe")
install(DIRECTORY python/mpe/ DESTINATION "${package_dir}" FILES_MATCHING PATTERN "*.py" PATTERN "*.[ch]pp"
    PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY grc examples DESTINATION "${package_dir}" FILES_MATCHING PATTERN "*.block.yml" PATTERN "*.grc")
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.block.yml")
configure_file(cmake/gr-mpe.in gr-mpe @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/gr-mpe" DESTINATION bin)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/uninstall.cmake")

# ctest runs the module from the build folder, so it works before installing and needs no test tools.
enable_testing()
file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/test_modules/gnuradio")
file(CREATE_LINK "${PROJECT_SOURCE_DIR}/python/mpe" "${PROJECT_BINARY_DIR}/test_modules/gnuradio/mpe" SYMBOLIC)
add_test(NAME qa_mpe COMMAND "${PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/tests/install/qa_mpe.py")
set_tests_properties(qa_mpe PROPERTIES
    ENVIRONMENT "PYTHONPATH=${PROJECT_BINARY_DIR}/test_modules:$ENV{PYTHONPATH}"
    TIMEOUT 600)
