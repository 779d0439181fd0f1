"""R0, Rt, equilibria, stability and sensitivity, all derived from the symbolic model."""
