"""Logarithms in plain arithmetic. A call to the C library would stop a loop from vectorising."""

import numpy as np

from calibrate.compiled import inlined

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


@inlined
def log(x: float) -> float:
    """For positive x, to about 1e-15. NaN and infinity give NaN."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    tail = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19))))
    atanh = s + s * q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * tail))))
    return np.int32(exponent) * 0.6931471805599453 + 2 * atanh + (x - x)


@inlined
def log_gamma_of_large(x: float) -> float:
    """Stirling's series, good to 1e-11 for x of 8 or more."""
    r = 1 / x
    q = r * r
    return (
        (x - 0.5) * log(x) - x + 0.9189385332046728 + r * (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680)))
    )


@inlined
def log_gamma(x: float) -> float:
    """For x between 0 and 1e30."""
    rising = x * (x + 1) * (x + 2) * (x + 3) * ((x + 4) * (x + 5) * (x + 6) * (x + 7))
    return log_gamma_of_large(x + 8) - log(rising)
