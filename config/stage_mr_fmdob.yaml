# The stage of Chen and Xiao, with a vibration at 1.8 times the sensor's Nyquist frequency.
/**:
  ros__parameters:
    method: mr_fmdob
    sample_rate: 2640.0
    fundamental: 2376.0
    plant:
      domain: s
      num: [3744880000.0]
      den: [1.0, 565.5, 319775.2]
      delay: 0.00001            # the paper prints 0.01, with which its own PID loop is unstable
    baseline:                   # the paper's 1/13320, 1/33300 and 1/2775 a sample
      kp: 7.507507507507507e-05
      ki: 0.07927927927927927
      kd: 1.365001365001365e-07
    mr_fmdob:
      bandwidth: 20.0
      # commands_per_sample: 2  # the paper's L, which leaves 151% between the commands; unset, it is 4
    joints: [stage]
    setpoint: 0.0
    simulation:
      hardware: stage
