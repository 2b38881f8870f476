# The nanopositioner of Eielsen, Teo and Fleming on a 40 Hz triangle, with one resonator for each line.
/**:
  ros__parameters:
    method: harmonic
    sample_rate: 10000.0
    fundamental: 40.0
    harmonics: [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31, 33, 35]
    plant:                      # the fake machine without its hysteresis
      response_files: [nanopositioner_response.csv]
    reference:
      shape: triangle
      frequency: 40.0
      amplitude: 5.0            # micrometres
    command_limits: [-15.0, 15.0]
    joints: [nanopositioner]
    setpoint: 0.0
    simulation:
      hardware: nanopositioner
