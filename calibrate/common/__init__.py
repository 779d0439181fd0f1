"""What every layer may use: errors, names, clocks, files and wording."""
