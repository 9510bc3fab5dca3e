<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>traj_agg_ros</name>
  <version>0.1.0</version>
  <description>Learns online which trajectory predictor to trust, and publishes one mixture.</description>
  <maintainer email="maintainers@traj-agg-ros.example">traj_agg_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>ament_cmake_python</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <depend>std_msgs</depend>

  <exec_depend>rosidl_default_runtime</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>python3-numba</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <!-- For the rule-based expert, which the default config hosts -->
  <exec_depend>python3-scipy</exec_depend>

  <!-- Replays, RViz and the offline commands -->
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">ros2bag</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">rosbag2_interfaces</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">rosbag2_py</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">rosbag2_storage_default_plugins</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">rosbag2_storage_mcap</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">rviz2</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">python3-jinja2</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">python3-pandas</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">python3-rich</exec_depend>
  <exec_depend condition="$TRAJ_AGG_INSTALL != onboard">python3-rosbags-pip</exec_depend>

  <test_depend>ament_cmake_pytest</test_depend>
  <test_depend condition="$TRAJ_AGG_INSTALL != onboard">python3-hypothesis</test_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
