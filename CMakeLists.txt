cmake_minimum_required(VERSION 3.16)
project(traj_agg_ros)

option(TRAJ_AGG_EDITABLE "Import the Python code from this checkout instead of copying it" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)
include(cmake/drop_missing_includes.cmake)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/ExpertWeights.msg
  msg/MixturePredictions.msg
  msg/SignalStates.msg
  msg/TrackedAgents.msg
  DEPENDENCIES std_msgs
)

# rosidl has called ament_python_install_package for this name, and a second call is an error.
# So our modules are installed beside its generated `msg`, and our __init__.py replaces its empty
# one before either is installed.
set(init "${CMAKE_CURRENT_BINARY_DIR}/rosidl_generator_py/${PROJECT_NAME}/__init__.py")
configure_file(${PROJECT_NAME}/__init__.py "${init}" COPYONLY)
if(TRAJ_AGG_EDITABLE)
  file(APPEND "${init}" "__path__.insert(0, r\"${PROJECT_SOURCE_DIR}/${PROJECT_NAME}\")\n")
else()
  install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
    PATTERN __pycache__ EXCLUDE)
endif()

function(install_launcher name module arguments destination)
  configure_file(cmake/launcher.in "launchers/${name}" @ONLY)
  install(PROGRAMS "${CMAKE_BINARY_DIR}/launchers/${name}" DESTINATION "${destination}")
endfunction()

foreach(node aggregator_node autoware_node expert_node marker_node player_node)
  install_launcher(${node} ${PROJECT_NAME}.ros.start "'${node}'" lib/${PROJECT_NAME})
endforeach()
if(NOT SKBUILD)  # pip writes this one from setup.cfg
  install_launcher(traj-agg ${PROJECT_NAME}.cli.main "" bin)
endif()

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

ament_export_dependencies(rosidl_default_runtime std_msgs)
ament_package()
