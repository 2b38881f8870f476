<library path="network_system">
  <class name="repetitive_control_plugins/NetworkSystem" type="repetitive_control::NetworkSystem"
         base_class_type="hardware_interface::SystemInterface">
    <description>Simulates a plant that repetitive_control has exported.</description>
  </class>
</library>
