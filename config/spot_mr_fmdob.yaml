# A steering mirror steadies a spot that vibrates at 1.3 times the camera's Nyquist frequency.
/**:
  ros__parameters:
    method: mr_fmdob
    sample_rate: 200.0
    fundamental: 130.0
    plant:                      # the mirror's own servo: 400 Hz, damping 0.7
      domain: s
      num: [6316547.0]
      den: [1.0, 3518.6, 6316547.0]
      delay: 0.004              # the camera's latency
    mr_fmdob:
      bandwidth: 3.0
    camera:
      measure: spot_x
      scale: 0.01               # mm a pixel
    command_limits: [-0.5, 0.5]
    command_output: trajectory
    joints: [mirror_x]
    setpoint: 0.0
    simulation:
      hardware: spot
      amplitudes: [0.1]
