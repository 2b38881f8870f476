# A simulated arm that picks and places, with uneven pauses. To simulate it takes MuJoCo, from the extra `arm`.
/**:
  ros__parameters:
    sample_rate: 100.0
    phase:
      source: trigger           # `reference` needs no trigger
    fundamental: 0.4            # the cycle takes 2.5 s without its pause
    plant:                      # each position drive at the home pose: 4 Hz, with a damping of 0.8
      domain: s
      num: [631.7]
      den: [1.0, 40.21, 631.7]
      delay: 0.01
    command_limits: [-3.1, 3.1]
    joints: [shoulder, elbow, base]
    simulation:
      hardware: arm             # it publishes the references and the trigger
