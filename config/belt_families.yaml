# The print belt of Aarnoudse and others (2024), with all of its disturbances under one certificate.
/**:
  ros__parameters:
    sample_rate: 500.0
    plant:                      # equation 27, its last coefficient corrected for rounding
      domain: z
      num: [0.0007698, -0.0006865]
      den: [1.0, -4.513, 8.386, -8.041, 3.979, -0.8109167]
    family:
      print_belt:
        method: classic
        fundamental: 0.23
        harmonics: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25,
                    26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 50]
        classic:
          gain: 0.45
      low_speed_belt:
        method: multirate_buffer
        fundamental: 1.724
        harmonics: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]
        multirate_buffer:
          factor: 5
      high_speed_belt:
        method: classic
        fundamental: 5.421
        harmonics: [1, 2, 3, 4, 5, 6, 7]
        classic:
          gain: 0.12            # below its fundamental a memory is an integrator, which slows the others
      rollers:                  # four unrelated lines, as multiples of 1 Hz
        method: harmonic
        fundamental: 1.0
        harmonics: [3.55, 3.63, 3.76, 3.84]
    joints: [belt]
    setpoint: 0.0
    simulation:
      hardware: belt
      duration: 300.0
