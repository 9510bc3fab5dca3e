# The aggregator between Autoware's predictors and its planner. See docs/autoware.md.

/**/autoware_bridge:
  ros__parameters:
    # Autoware's usual topics. The output has its usual QoS: reliable, volatile, depth 1. Inputs are
    # reliable, or best effort where their publisher is. `qos_overrides` changes either.
    tracks_topic: /perception/object_recognition/tracking/objects
    output_topic: /perception/object_recognition/objects

    # Each predictor's PredictedObjects. Autoware sends its predictor straight to the planner, so
    # move that output to the topic here, or launch with shadow:=true to leave it where it is.
    expert_topics:
      map_based: /perception/object_recognition/prediction/map_based/objects
      # simpl: /perception/object_recognition/prediction/simpl/objects

    # Seconds that tracked objects wait for their aggregate. Keep it above the quickest predictor's
    # latency plus the aggregator's `deadline`. A slower predictor is carried forward.
    timeout: 0.2

    # When the guarded predictor stops, the output stops too, so that Autoware's monitor of it fires.
    # True goes on with the other experts. /diagnostics has an ERROR either way.
    fallback: false

    # The classes that get our paths beside the guarded predictor's: none, since those paths raise
    # many false conflicts for each real one. List at most car, truck, bus and trailer. One more
    # path can make the crosswalk module less careful of any other class.
    add_paths_to: [""]

/**/aggregator:
  ros__parameters:
    version: 1

    # Those of `expert_topics`, and those with a section below.
    experts: [map_based, constant_velocity]

    # The planner gets every path of this one, unchanged.
    # An empty name ("") gives that up: our best path is then the highest, and may hide another.
    guarded_expert: map_based

    # The output has the finest step and the longest horizon among the experts. To make it smaller:
    # time_step: 0.5

/**/constant_velocity:
  ros__parameters:
    predictor: constant_velocity
    # As map_based_prediction's, so that the planner sees as far whichever expert leads.
    options:
      horizon: 15.0
      time_step: 0.5
