"""The third pass: every name that a pipeline uses becomes a number, a formula, a prior or a schedule.

`table.Symbols` is immutable. Each step here takes one table and returns another.
"""
