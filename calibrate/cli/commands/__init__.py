"""One module for each command: its name is the command's, and its `command` function is the command.

That function's docstring and annotations are the command's `--help`. Every module here is imported for any
command, so each imports its work, and with it NumPy, pandas and pydantic, only when it runs.
"""
