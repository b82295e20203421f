"""The implicit fixed-step solver, and its ways through a grid."""
