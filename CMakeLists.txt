# Installs the Python packages, the `harqcomb` command and Companion's block definitions.
# There is nothing to compile. Choose the Python with -DPYTHON_EXECUTABLE=...
cmake_minimum_required(VERSION 3.16)
project(gr-harqcomb LANGUAGES NONE)

# The first python3 on PATH is often not the one that GNU Radio was built for.
if(NOT PYTHON_EXECUTABLE)
    string(REPLACE ":" ";" directories "$ENV{PATH}:/usr/bin")
    foreach(directory IN LISTS directories)
        execute_process(COMMAND "${directory}/python3" -c "import gnuradio.gr"
                        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(PYTHON_EXECUTABLE "${directory}/python3"
                CACHE FILEPATH "A Python that imports GNU Radio" FORCE)
            break()
        endif()
    endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "No python3 on PATH imports GNU Radio. Install GNU Radio 3.10, "
                        "or give -DPYTHON_EXECUTABLE=PATH.")
endif()

execute_process(
    COMMAND "${PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/cmake/describe_python.py"
            "${CMAKE_INSTALL_PREFIX}"
    OUTPUT_VARIABLE described OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
if(failed)
    message(FATAL_ERROR "${PYTHON_EXECUTABLE} is not a Python 3.11 or later with GNU Radio.")
endif()
list(POP_FRONT described site_packages missing is_virtual)
set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go; by default where Python looks")
if(NOT GR_PYTHON_DIR)
    set(GR_PYTHON_DIR "${site_packages}")
endif()
message(STATUS "Python: ${PYTHON_EXECUTABLE}, with packages in ${GR_PYTHON_DIR}")
if(is_virtual)
    message(STATUS "Companion does not look inside a virtual environment: open it with `harqcomb grc`.")
endif()
if(missing)
    message(WARNING "gr-harqcomb will not run until these Python packages are there:\n"
                    "  ${PYTHON_EXECUTABLE} -m pip install ${missing}\n"
                    "Or run `./run setup`, and give -DPYTHON_EXECUTABLE=${PROJECT_SOURCE_DIR}/.venv/bin/python.")
endif()

install(DIRECTORY python/harqcomb DESTINATION "${GR_PYTHON_DIR}" PATTERN __pycache__ EXCLUDE)
install(DIRECTORY gr-harqcomb/gnuradio/harqcomb DESTINATION "${GR_PYTHON_DIR}/gnuradio"
        PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks
        FILES_MATCHING PATTERN *.yml PATTERN __pycache__ EXCLUDE)
install(DIRECTORY apps/ DESTINATION share/gnuradio/examples/harqcomb
        FILES_MATCHING PATTERN *.grc PATTERN __pycache__ EXCLUDE)

# The command finds the packages from its own place, so that `cmake --install --prefix` works.
set(PACKAGES "${GR_PYTHON_DIR}")
if(NOT IS_ABSOLUTE "${PACKAGES}")
    set(PACKAGES "\${command%/bin/*}/${PACKAGES}")
endif()
get_filename_component(PYTHON "${PYTHON_EXECUTABLE}" ABSOLUTE)
configure_file(cmake/harqcomb.in harqcomb @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/harqcomb" DESTINATION bin)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/uninstall.cmake")

enable_testing()
file(GLOB suites LIST_DIRECTORIES true RELATIVE "${PROJECT_SOURCE_DIR}/tests" tests/*)
foreach(suite IN LISTS suites)
    file(GLOB files "tests/${suite}/test_*.py")
    if(files OR suite MATCHES "^test_.*\\.py$")
        add_test(NAME "${suite}" COMMAND "${PYTHON}" -m pytest "tests/${suite}"
                 WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
        set_tests_properties("${suite}" PROPERTIES ENVIRONMENT
            "PYTHONPATH=${PROJECT_SOURCE_DIR}/python:${PROJECT_SOURCE_DIR}/gr-harqcomb:$ENV{PYTHONPATH}")
    endif()
endforeach()
