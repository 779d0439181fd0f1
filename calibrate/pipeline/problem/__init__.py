"""The last pass: the symbols and the window become a `Problem`, and the questions to ask of its fit."""
