"""CommonRoad XML, versions 2018b and 2020a: one scenario, or a folder or archive of clips."""
