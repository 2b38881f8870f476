# The galvo scanner of Wang and Chen (2018) at 16 kHz, streamed in blocks. Its drive closes the fast loop.
/**:
  ros__parameters:
    method: harmonic
    sample_rate: 16000.0
    fundamental: 1200.0
    harmonics: [1, 2, 3, 4, 5]
    harmonic:
      settling_periods: 2400    # 2 s; nothing can be learned faster than the lead allows
    block:
      size: 320                 # 20 ms
      lead: 0.1
    plant:                      # equation 21 under unit feedback: num / (den + num)
      domain: z
      num: [0.061, 0.737, 0.351, 0.034, 0.0001]
      den: [1.0, 0.205, -0.036, -0.008, 0.0, 0.0]
    command_limits: [-10.0, 10.0]
    joints: [galvo_x]
    setpoint: 0.0
    simulation:
      hardware: galvo
