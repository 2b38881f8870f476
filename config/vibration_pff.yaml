# The vibration rig of Hillerstrom (1994, paper VI), at a known speed.
/**:
  ros__parameters:
    method: pff
    sample_rate: 100.0
    fundamental: 25.0
    pff:
      constant: false           # an accelerometer does not see a static force
    plant:                      # a stand-in; the paper does not print its model
      domain: z
      num: [0.2, -0.1074, -0.4733, 0.5703, -0.1659]
      den: [1.0, 0.1483, 0.3612, 0.144, 0.209, 0.1942, 0.1892]
    command_limits: [-10.0, 10.0]
    joints: [lever]
    state_interface: effort     # a JointState has no field for an acceleration
    setpoint: 0.0
    simulation:
      hardware: vibration
      noise: 0.01
      vibration:
        frequency: 25.0
