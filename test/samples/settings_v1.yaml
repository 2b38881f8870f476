# The galvo scanner of Wang and Chen (2018), with multirate repetitive control.
/**:
  ros__parameters:
    format_version: 1
    method: multirate
    sample_rate: 16000.0
    fundamental: 1200.0
    harmonics: [1, 2, 3, 4, 5]
    plant:                      # equation 21
      domain: z
      num: [0.061, 0.737, 0.351, 0.034, 0.0001]
      den: [1.0, 0.144, -0.773, -0.359, -0.034, -0.0001]
    baseline:
      num: [1.0]
      den: [1.0]
    multirate:
      alpha: 0.999
      lowpass_order: 3
      upsampling: zeros
      plant:                    # equation 20
        rate: 48000.0
        num: [0.061, 0.103, 0.061]
        den: [1.0, -1.485, 1.032, -0.433, -0.057, -0.061]
    command_limits: [-10.0, 10.0]
    joints: [galvo_x]
    setpoint: 0.0
    simulation:                 # section 5.1
      amplitudes: [0.004]
      disturbance_at: input
