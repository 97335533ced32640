"""How a time step is taken: systems of equations, their assembly, the stepper and the one loop."""
