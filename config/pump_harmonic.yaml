# The peristaltic pump of Hillerstrom (1994) at half a turn a second, with one resonator for each line.
/**:
  ros__parameters:
    method: harmonic
    sample_rate: 20.0
    fundamental: 0.5
    harmonics: [1, 2, 3, 4, 5, 6, 8, 10, 12]
    plant:
      domain: s
      num: [1.05]
      den: [0.114, 1.0]
      delay: 0.15
    baseline:                   # the integrator keeps the shaft, and so the load, in step with the clock
      kp: 0.1
      ki: 1.0
    harmonic:
      settling_periods: 20.0
    command_limits: [0.0, 7.5]
    joints: [pump]
    state_interface: velocity
    command_interface: effort   # the motor's voltage
    setpoint: 3.141592653589793
    simulation:
      hardware: pump
