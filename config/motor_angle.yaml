# A simulated servo motor with cogging. The correction is learned by the shaft's angle, so it holds at any speed.
/**:
  ros__parameters:
    sample_rate: 400.0
    phase:
      source: angle
      range: [0.5, 4.5]         # turns a second, in either direction
    fundamental: 3.0            # the speed at which the certificate lists the lines
    harmonics: [1, 3, 18, 36]   # of a turn
    plant:                      # from torque to speed
      domain: s
      num: [1.0]
      den: [0.0004, 0.0002]
      delay: 0.00375            # 2.5 ms in the drive, and half a sample in the speed that it reports
    baseline:
      kp: 0.03
      ki: 0.7
    command_limits: [-1.0, 1.0]
    joints: [motor]
    state_interface: velocity
    command_interface: effort
    simulation:
      hardware: motor           # it publishes the reference
