/**/aggregator:
  ros__parameters:
    version: 1
    experts: [constant_velocity, manoeuvres]
    preset: default
    deadline: 0.08
    stamp_tolerance: 0.02
    silent_after: 4
    frame_id: map
    lead_times: [0.5, 1.0]
    prior: [1, 2]
    shared_memory: 5
    max_modes: 4
/**/constant_velocity:
  ros__parameters:
    predictor: constant_velocity
    options: {horizon: 1.0, time_step: 0.5}
/**/manoeuvres:
  ros__parameters:
    predictor: manoeuvres
    device: auto
    threads: 1
    options: {horizon: 1.0, time_step: 0.5}
