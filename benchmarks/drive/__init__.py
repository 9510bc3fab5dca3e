"""A closed loop in SUMO: one fixed planner, fed by each source of predictions in turn."""
