# colcon runs this file directly; pip runs it through setup.py.
cmake_minimum_required(VERSION 3.20)
project(boundplanner_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)

set(message_packages action_msgs builtin_interfaces geometry_msgs sensor_msgs shape_msgs std_msgs trajectory_msgs)
foreach(package IN LISTS message_packages)
  find_package(${package} REQUIRED)
endforeach()

# The ROS wheels' targets name include folders of the machine that built them, which stops CMake.
get_directory_property(imported_targets IMPORTED_TARGETS)
list(FILTER imported_targets INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported_targets)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  foreach(folder IN LISTS folders)
    if(NOT EXISTS ${folder})
      list(REMOVE_ITEM folders ${folder})
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
endforeach()

if(BUILT_BY_PIP)  # It installs no headers, so no program could use the messages in C++.
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
endif()

file(GLOB interfaces RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${message_packages})

# One source for each library spares reading the same headers for each message. The descriptions' names would clash.
if(BUILT_BY_PIP)
  get_target_property(descriptions ${PROJECT_NAME}__rosidl_generator_c SOURCES)
  list(FILTER descriptions INCLUDE REGEX "__description\\.c$")
  set_source_files_properties(${descriptions} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  foreach(part generator_c generator_py typesupport_c typesupport_fastrtps_c typesupport_introspection_c)
    set_target_properties(${PROJECT_NAME}__rosidl_${part} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endforeach()
endif()

# CMake refuses to export NumPy's include folder when that lies in the checkout's own .venv.
get_target_property(folders ${PROJECT_NAME}__rosidl_generator_py INTERFACE_INCLUDE_DIRECTORIES)
if(folders)
  set_target_properties(${PROJECT_NAME}__rosidl_generator_py PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "$<BUILD_INTERFACE:${folders}>")
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# These come after ament_package, so that our __init__.py replaces the empty one that rosidl installs.
set(python_folder ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
file(GLOB modules CONFIGURE_DEPENDS ${PROJECT_NAME}/*.py)
install(FILES ${modules} DESTINATION ${python_folder})
file(GLOB subpackages RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS ${PROJECT_NAME}/*/__init__.py)
list(FILTER subpackages EXCLUDE REGEX "/(action|msg|srv)/")  # Left in the checkout by an editable pip install.
list(TRANSFORM subpackages REPLACE "/__init__.py" "")
install(DIRECTORY ${subpackages} DESTINATION ${python_folder} PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config launch urdf DESTINATION share/${PROJECT_NAME} OPTIONAL PATTERN "*.pyc" EXCLUDE)

# ./install-ros leaves a Python with our libraries, and acados, in the checkout. Any later colcon build takes them too.
set(libraries ${CMAKE_CURRENT_SOURCE_DIR}/.venv-ros)
file(GLOB launcher CONFIGURE_DEPENDS ${libraries}/boundplanner-python)
set(python python3)
if(launcher AND NOT BUILT_BY_PIP)
  set(python ${launcher})
  install(PROGRAMS ${launcher} DESTINATION bin)
  install(DIRECTORY ${libraries}/_acados DESTINATION ${python_folder} USE_SOURCE_PERMISSIONS)
endif()

function(install_executable name module destination)
  configure_file(resource/executable.in executables/${name} @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${name} DESTINATION ${destination})
endfunction()

install_executable(boundplanner cli.main bin)
install_executable(launch_plan nodes._bringup.launch_plan lib/${PROJECT_NAME})
foreach(node mpc planner recorder rviz_helper sim_robot view)
  install_executable(${node} nodes.${node} lib/${PROJECT_NAME})
endforeach()
