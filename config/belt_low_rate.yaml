# The print belt of Aarnoudse and others (2024), with all of the learning at 100 Hz.
/**:
  ros__parameters:
    method: low_rate
    sample_rate: 500.0
    plant:                      # equation 27, its last coefficient corrected for rounding
      domain: z
      num: [0.0007698, -0.0006865]
      den: [1.0, -4.513, 8.386, -8.041, 3.979, -0.8109167]
    fundamental: 5.421
    harmonics: [1, 2, 3, 4, 5, 6, 7]
    low_rate:
      gain: 0.25
      cutoff: 20.0
      taps: 3
      fractional_period: false
      factor: 5
      anti_aliasing_cutoff: 42.5
    joints: [belt]
    setpoint: 0.0
    simulation:
      hardware: belt
      belt:                     # only the high-speed drive belt
        low_speed_belt: 0.0
        print_belt: 0.0
        rollers: 0.0
