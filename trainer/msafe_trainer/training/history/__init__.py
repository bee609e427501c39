"""What a model remembers of its calibrations, for any control law: rows → patterns → refits."""
