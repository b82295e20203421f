"""The adaptive solver: Radau collocation, with the past in decaying modes."""
