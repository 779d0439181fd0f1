"""One series, and what is done to it: periods, gaps, cleaning, versions and completeness."""
