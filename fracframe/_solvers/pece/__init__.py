"""The Adams predictor-corrector method."""
