"""What is maximised or solved, the solver, and what follows from the curvature."""
