"""A pipeline and its data become a calibration problem, in passes. Each takes typed values and returns one.

    loading    a file, with its overrides and its model  ─►  Pipeline (a `spec.Spec` and a model's description)
    data       the Pipeline's sources  ─►  Inputs, as published  ─►  Window, as used
    symbols    the Spec, the model and the Window  ─►  Symbols
    problem    the Spec, the Window and the Symbols  ─►  the Problem, and the questions to ask of its fit

`assembly.assemble` runs them in order.
"""
