# Laser power evens out the melt pool of Wang and Chen's (2018) scan: a track is 100/3 frames of 3 ms.
/**:
  ros__parameters:
    method: harmonic
    sample_rate: 333.3333333333333
    fundamental: 10.0
    harmonics: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]
    plant:                      # mm for each W round 30 W; the width goes as the root of the power
      domain: s
      num: [0.004]
      den: [0.004, 1.0]
      delay: 0.003              # the camera's latency
      static_gain: 0.008        # the mean width over the power, not its slope: the setpoint asks for 31 W
    harmonic:
      settling_periods: 25.0
    camera:
      measure: width
      region: [40, 10, 80, 100]
      scale: 0.01               # mm a pixel
    command_limits: [5.0, 60.0]
    joints: [laser]
    setpoint: 0.25
    simulation:
      hardware: melt_pool
