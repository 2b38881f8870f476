<?xml version="1.0"?>
<!-- The fake pump. Its effort is the motor's voltage. -->
<robot name="pump" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="network_file" default="plant.network"/>

  <link name="base"/>
  <link name="rotor"/>
  <joint name="pump" type="continuous">
    <parent link="base"/>
    <child link="rotor"/>
    <axis xyz="0 0 1"/>
  </joint>

  <ros2_control name="pump" type="system">
    <hardware>
      <plugin>repetitive_control_plugins/NetworkSystem</plugin>
      <param name="network_file">$(arg network_file)</param>
    </hardware>
    <joint name="pump">
      <command_interface name="effort"/>
      <state_interface name="position"/>
      <state_interface name="velocity"/>
    </joint>
  </ros2_control>
</robot>
