"""Starting the nodes, under `ros2 launch` and without it."""
