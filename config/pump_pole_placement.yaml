# The peristaltic pump of Hillerstrom (1994) with the settings of paper I, sampled in time.
/**:
  ros__parameters:
    method: pole_placement
    sample_rate: 20.0
    fundamental: 0.5
    harmonics: [1, 2, 3, 4, 5, 6, 8, 10, 12]
    plant:
      domain: s
      num: [1.05]
      den: [0.114, 1.0]
      delay: 0.15
    pole_placement:
      alpha: 0.97               # 30% of the error is left after each turn
    command_limits: [0.0, 7.5]
    joints: [pump]
    state_interface: velocity
    command_interface: effort   # the motor's voltage
    setpoint: 3.141592653589793
    simulation:
      hardware: pump
