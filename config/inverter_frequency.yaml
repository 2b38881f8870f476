# A simulated inverter's current loop. The grid's frequency wanders, and arrives on ~/frequency.
/**:
  ros__parameters:
    sample_rate: 4000.0
    phase:
      source: frequency         # `error` finds it without being told
      range: [48.0, 52.0]
    fundamental: 50.0
    harmonics: [1, 3, 5, 7, 11, 13]
    plant:                      # from voltage to current
      domain: s
      num: [1.0]
      den: [0.004, 0.2]
      delay: 0.00025
    baseline:
      kp: 4.0
      ki: 400.0
    command_limits: [-60.0, 60.0]
    joints: [inverter]
    state_interface: effort     # the current, less its demand
    command_interface: effort   # the voltage
    setpoint: 0.0
    simulation:
      hardware: inverter
