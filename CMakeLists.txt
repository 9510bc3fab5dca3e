cmake_minimum_required(VERSION 3.20)
project(traj_agg_ros)

option(TRAJ_AGG_EDITABLE "Import the Python code from this checkout instead of copying it" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)
include(cmake/drop_missing_includes.cmake)

file(GLOB messages RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES std_msgs)

# traj_agg_ros::reader is our C++ headers, with the messages that they read.
add_library(reader INTERFACE)
rosidl_get_typesupport_target(typesupport ${PROJECT_NAME} rosidl_typesupport_cpp)
target_link_libraries(reader INTERFACE ${typesupport})
target_include_directories(reader INTERFACE $<INSTALL_INTERFACE:include/${PROJECT_NAME}>)
target_compile_features(reader INTERFACE cxx_std_17)
install(DIRECTORY include/ DESTINATION include/${PROJECT_NAME})
install(TARGETS reader EXPORT export_reader)
ament_export_targets(export_reader)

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
  # --symlink-install links to this file, and so leaves its permissions as they are.
  configure_file(cmake/launcher.in "launchers/${name}" @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${CMAKE_BINARY_DIR}/launchers/${name}" DESTINATION "${destination}")
endfunction()

foreach(node aggregator_node autoware_node expert_node marker_node player_node)
  install_launcher(${node} ${PROJECT_NAME}.ros.start "'${node}'" lib/${PROJECT_NAME})
endforeach()
if(NOT SKBUILD)  # pip writes this one from setup.cfg
  install_launcher(traj-agg ${PROJECT_NAME}.cli.main "" bin)
endif()

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test ENV TRAJ_AGG_SKIP_MISSING=1 TIMEOUT 3600)
endif()

ament_export_dependencies(rosidl_default_runtime std_msgs)
ament_package()
