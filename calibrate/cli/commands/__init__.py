"""One module a command: its name is the command's, and its `command` function is the command."""
