"""Studies of a model or of several runs: simulate, analyze, reproduce a paper, compare, and start afresh."""
