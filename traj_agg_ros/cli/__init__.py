"""The `traj-agg` command, one module for each subcommand."""
