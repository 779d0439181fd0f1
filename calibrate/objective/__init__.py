"""Priors, transforms and observations become one `Problem`, with residuals and a batched log-posterior."""
