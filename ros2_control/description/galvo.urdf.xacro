<?xml version="1.0"?>
<!-- The fake galvo. X is commanded; Y scans under its own loop. Positions are in the drive's volts. -->
<robot name="galvo" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="network_file" default="plant.network"/>

  <link name="base"/>
  <xacro:macro name="mirror" params="joint axis">
    <link name="${joint}_mirror"/>
    <joint name="${joint}" type="revolute">
      <parent link="base"/>
      <child link="${joint}_mirror"/>
      <axis xyz="${axis}"/>
      <limit lower="-10" upper="10" effort="1" velocity="100000"/>
    </joint>
  </xacro:macro>
  <xacro:mirror joint="galvo_x" axis="1 0 0"/>
  <xacro:mirror joint="galvo_y" axis="0 1 0"/>

  <ros2_control name="galvo" type="system">
    <hardware>
      <plugin>repetitive_control_plugins/NetworkSystem</plugin>
      <param name="network_file">$(arg network_file)</param>
    </hardware>
    <joint name="galvo_x">
      <command_interface name="position"/>
      <state_interface name="position"/>
    </joint>
    <joint name="galvo_y">
      <state_interface name="position"/>
    </joint>
  </ros2_control>
</robot>
