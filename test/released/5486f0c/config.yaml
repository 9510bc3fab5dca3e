/**/aggregator:
  ros__parameters:
    version: 1
    experts: [constant_velocity, manoeuvres]
    preset: default
    deadline: 0.08
    frame_id: map
    lead_times: [0.5, 1.5, 3.0]
    prior: [1, 2]
    loss: log
    shared_memory: 0.7
    openness: 0.4
    displacement_share: 0.7
    max_modes: 4
    reaction: true
    shadow_experts: [""]
    max_age: 0.5
    correction: true
    calibration: true
    guarded_expert: ""
/**/constant_velocity:
  ros__parameters:
    predictor: constant_velocity
    options: {horizon: 3.0, time_step: 0.5}
/**/manoeuvres:
  ros__parameters:
    predictor: manoeuvres
    device: auto
    threads: 1
    options: {horizon: 3.0, time_step: 0.5}
/**/markers:
  ros__parameters:
    modes: 2
    map: "generated:intersection"
