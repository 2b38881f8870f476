# The peristaltic pump of Hillerstrom (1994), sampled at fixed shaft angles as in paper I, with the
# speed range and the two degrees of freedom of paper II.
/**:
  ros__parameters:
    method: pole_placement
    sample_rate: 200.0          # of the sensor; the controller steps 10 to 40 times a second
    fundamental: 0.5
    harmonics: [1, 2, 3, 4, 5, 6, 8, 10, 12]
    plant:
      domain: s
      num: [1.05]
      den: [0.114, 1.0]
      delay: 0.15
    pole_placement:
      alpha: 0.97
      degrees_of_freedom: 2
      samples_per_turn: 40
      fundamental_range: [0.25, 1.0]
    command_limits: [0.0, 12.0] # the stand-in load needs more than the thesis's 7.5 at a turn a second
    joints: [pump]
    state_interface: velocity
    command_interface: effort   # the motor's voltage
    setpoint: 3.141592653589793
    simulation:
      hardware: pump
