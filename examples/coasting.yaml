# PYTHONPATH=examples:$PYTHONPATH ros2 launch traj_agg_ros aggregate.launch.py \
#     config:=examples/coasting.yaml recording:=generated:intersection

/**/aggregator:
  ros__parameters:
    version: 1
    experts: [manoeuvres, coasting]

/**/manoeuvres:
  ros__parameters:
    predictor: manoeuvres

/**/coasting:
  ros__parameters:
    predictor: coasting:Coasting
    options:
      seconds: 8.0
