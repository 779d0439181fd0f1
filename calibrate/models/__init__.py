"""A model file becomes a validated symbolic model.

`locate` finds a `description`, and `reading` builds a `Model` from it. Import the modules directly: `locate`,
`description`, `schema` and `parameter_files` do not load SymPy, which is slow to import.
"""
