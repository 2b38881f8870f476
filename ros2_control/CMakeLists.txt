cmake_minimum_required(VERSION 3.16)
project(repetitive_control_plugins C CXX)

# colcon sets no build type, and a kernel that is not optimised takes several times as long.
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
# Without fused multiply-adds the kernel rounds as it does in Python, on every processor.
add_compile_options(-Wall -Wextra -ffp-contract=off)

find_package(ament_cmake REQUIRED)
find_package(controller_interface REQUIRED)
find_package(diagnostic_msgs REQUIRED)
find_package(hardware_interface REQUIRED)
find_package(pluginlib REQUIRED)
find_package(rcl_interfaces REQUIRED)
find_package(rclcpp REQUIRED)
find_package(rclcpp_lifecycle REQUIRED)
find_package(realtime_tools REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(std_srvs REQUIRED)

# The real path, so that a workspace may hold a link to this folder.
get_filename_component(HERE "${CMAKE_CURRENT_SOURCE_DIR}" REALPATH)
get_filename_component(KERNEL "${HERE}/../repetitive_control/kernel" ABSOLUTE)

file(GLOB RUNTIME CONFIGURE_DEPENDS "${KERNEL}/rc_*.c")
add_library(core STATIC ${RUNTIME}
  src/core/control_loop.cpp src/core/control_loop_trial.cpp src/core/diagnosis.cpp src/core/joint.cpp
  src/core/network.cpp src/core/plant.cpp src/core/trial.cpp)
target_include_directories(core PUBLIC ${KERNEL} src)
target_compile_features(core PUBLIC c_std_99 cxx_std_17)
set_target_properties(core PROPERTIES POSITION_INDEPENDENT_CODE ON)

add_library(repetitive_controller SHARED src/repetitive_controller.cpp)
target_link_libraries(repetitive_controller PRIVATE
  core controller_interface::controller_interface pluginlib::pluginlib rclcpp::rclcpp
  rclcpp_lifecycle::rclcpp_lifecycle realtime_tools::realtime_tools
  ${diagnostic_msgs_TARGETS} ${rcl_interfaces_TARGETS} ${sensor_msgs_TARGETS} ${std_msgs_TARGETS} ${std_srvs_TARGETS})
pluginlib_export_plugin_description_file(controller_interface controller_plugin.xml)

add_library(network_system SHARED src/network_system.cpp)
target_link_libraries(network_system PRIVATE
  core hardware_interface::hardware_interface pluginlib::pluginlib rclcpp::rclcpp rclcpp_lifecycle::rclcpp_lifecycle)
pluginlib_export_plugin_description_file(hardware_interface hardware_plugin.xml)

install(TARGETS repetitive_controller network_system LIBRARY DESTINATION lib)
install(DIRECTORY config description launch DESTINATION share/${PROJECT_NAME} OPTIONAL)

if(BUILD_TESTING)
  find_package(ament_cmake_gtest REQUIRED)
  find_package(Threads REQUIRED)
  foreach(name test_core test_controller test_system)
    ament_add_gtest(${name} test/${name}.cpp test/allocations.cpp)
    target_link_libraries(${name} core Threads::Threads)
  endforeach()
  target_link_libraries(test_controller
    controller_interface::controller_interface pluginlib::pluginlib ${sensor_msgs_TARGETS} ${std_msgs_TARGETS})
  target_link_libraries(test_system hardware_interface::hardware_interface)
  # It loads the hardware by the one call that every Jazzy release has.
  target_compile_options(test_system PRIVATE -Wno-deprecated-declarations)
  add_executable(swap_cost test/swap_cost.cpp)
  target_link_libraries(swap_cost core)
endif()

ament_package()
