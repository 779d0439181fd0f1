"""The second pass: a pipeline's sources become its `Inputs`, as published, and then its `Window`, as used."""
