"""All that follows from a model's equations, every reproduction number included.

The modules build on one another in this order:

- Reproduction numbers: `incidence`, `next_generation`, `generations`, `uninfected`, `disease_free` and
  `reproduction`.
- The same along a fit's trajectories: `derived`, `waves`, `period`, `timeline` and `parts`.
- Equilibria and their stability: `field`, `endemic`, `stability`, `invariance` and `attraction`.
- R0 as a formula: `symbolic_r0` and `formula`.
- Sensitivity: `r0_response`, `indices` and `sensitivity`.
- The commands: `simulation`, and `analyze`, which returns the `Analysis` of `result`.
"""
