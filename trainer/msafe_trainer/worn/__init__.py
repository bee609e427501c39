"""Default training: a decoder that stays on course when it runs on its own position.

blocks → features → proposal (MSAFE) → thinning → kernels (fitted through the integrator) → gate.
"""
