<library path="repetitive_controller">
  <class name="repetitive_control_plugins/RepetitiveController" type="repetitive_control::RepetitiveController"
         base_class_type="controller_interface::ChainableControllerInterface">
    <description>Runs designs that repetitive_control has exported.</description>
  </class>
</library>
