"""Elementary functions in plain arithmetic. A call to the C library would stop a loop from vectorising."""

import numpy as np

from calibrate.common.compiled import inlined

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


@inlined
def exp(x: float) -> float:
    """To about 1e-15. What would be subnormal is zero."""
    within = 709.0 if x > 709.0 else -708.0 if x < -708.0 else x
    twos = np.floor(within * 1.4426950408889634 + 0.5)
    r = (within - twos * 0.6931471803691238) - twos * 1.9082149292705877e-10
    tail = 1 / 5040 + r * (
        1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r / 479001600)))
    )
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * tail))))))
    # Adding 2^52 leaves a whole number in a float's lowest bits.
    power = np.int64(np.float64(twos + (2.0**52 + 1023)).view(np.int64) << 52).view(np.float64)
    return np.inf if x > 709.0 else 0.0 if x < -708.0 else float(series * power)


@inlined
def sin(x: float) -> float:
    return _sin_from(x, np.floor(x / np.pi + 0.5), 0.0)


@inlined
def cos(x: float) -> float:
    return _sin_from(x, np.floor(x / np.pi + 1.0), 0.5)


@inlined
def _sin_from(x: float, half_turns: float, lead: float) -> float:
    """sin(x + lead π), which is within a quarter turn of these half turns. To about 1e-15, for x below 1e6."""
    r = (x - (half_turns - lead) * 3.1415926534682512) - (half_turns - lead) * 1.2154201013012384e-10
    q = r * r
    tail = 1 - q / 156 * (1 - q / 210 * (1 - q / 272 * (1 - q / 342)))
    value = r * (1 - q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72 * (1 - q / 110 * tail)))))
    return float(value * (1 - 2 * (half_turns - 2 * np.floor(half_turns / 2))))
