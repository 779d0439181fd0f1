"""Elementary functions in plain arithmetic. A call to the C library would stop a loop from vectorising.

Each reduces its argument to a short range, and sums a series there by Horner's rule.
"""

import numpy as np

from calibrate.common.compiled import inlined

# A float is a sign, an exponent plus this bias, and then this many bits of mantissa.
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD

_LOG_2 = 0.6931471805599453
_ONE_OVER_LOG_2 = 1.4426950408889634
_HALF_LOG_2_PI = 0.9189385332046728

# Constants in two parts (Cody and Waite, 1980). The high part ends in zero bits, so its multiples are exact,
# and subtracting the parts in turn loses nothing to cancellation.
_LOG_2_HIGH = 0.6931471803691238
_LOG_2_LOW = 1.9082149292705877e-10
_PI_HIGH = 3.1415926534682512
_PI_LOW = 1.2154201013012384e-10

# The whole numbers between which exp(x) neither overflows nor is subnormal.
_MIN_EXP_ARGUMENT = -708.0
_MAX_EXP_ARGUMENT = 709.0


@inlined
def log(x: float) -> float:
    """Return the logarithm of a positive x, to about 1e-15. NaN and infinity give NaN."""
    # x = mantissa × 2^exponent, with the mantissa between √½ and √2.
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    # log(mantissa) = 2 atanh(s) = 2 (s + s³/3 + s⁵/5 + ...), and |s| is under 0.18.
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    tail = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19))))
    atanh = s + s * q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * tail))))
    nan_unless_finite = x - x
    return np.int32(exponent) * _LOG_2 + 2 * atanh + nan_unless_finite


@inlined
def log_gamma_of_large(x: float) -> float:
    """Return log Γ(x) by Stirling's series, which is good to 1e-11 for x of 8 or more."""
    r = 1 / x
    q = r * r
    return (x - 0.5) * log(x) - x + _HALF_LOG_2_PI + r * (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680)))


@inlined
def log_gamma(x: float) -> float:
    """Return log Γ(x), for x between 0 and 1e30."""
    # Γ(x + 8) = x (x + 1) ... (x + 7) Γ(x), which brings any x within reach of Stirling's series.
    rising = x * (x + 1) * (x + 2) * (x + 3) * ((x + 4) * (x + 5) * (x + 6) * (x + 7))
    return log_gamma_of_large(x + 8) - log(rising)


@inlined
def exp(x: float) -> float:
    """Return e^x, to about 1e-15. What would be subnormal is zero."""
    within = x
    if x > _MAX_EXP_ARGUMENT:
        within = _MAX_EXP_ARGUMENT
    elif x < _MIN_EXP_ARGUMENT:
        within = _MIN_EXP_ARGUMENT
    # e^x = 2^twos × e^r, with |r| at most half of log 2.
    twos = np.floor(within * _ONE_OVER_LOG_2 + 0.5)
    r = (within - twos * _LOG_2_HIGH) - twos * _LOG_2_LOW
    tail = 1 / 5040 + r * (
        1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r / 479001600)))
    )
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * tail))))))
    # Adding 2^52 leaves a whole number in a float's lowest bits. Shifted into the exponent, it makes 2^twos.
    biased = np.float64(twos + (2.0**_MANTISSA_BITS + _EXPONENT_BIAS)).view(np.int64)
    power = np.int64(biased << _MANTISSA_BITS).view(np.float64)
    if x > _MAX_EXP_ARGUMENT:
        return np.inf
    if x < _MIN_EXP_ARGUMENT:
        return 0.0
    return float(series * power)


@inlined
def sin(x: float) -> float:
    """Return the sine, to about 1e-15 for x below 1e6."""
    return _sin_from(x, np.floor(x / np.pi + 0.5), 0.0)


@inlined
def cos(x: float) -> float:
    """Return the cosine, to about 1e-15 for x below 1e6."""
    return _sin_from(x, np.floor(x / np.pi + 1.0), 0.5)


@inlined
def _sin_from(x: float, half_turns: float, lead: float) -> float:
    """Return sin(x + lead π), where `half_turns` is the multiple of π that is nearest to that angle."""
    # sin(r + n π) = (-1)^n sin(r), with |r| at most π/2.
    r = (x - (half_turns - lead) * _PI_HIGH) - (half_turns - lead) * _PI_LOW
    # In Taylor's series, each term is the one before times -r² / (2j (2j + 1)).
    q = r * r
    tail = 1 - q / 156 * (1 - q / 210 * (1 - q / 272 * (1 - q / 342)))
    value = r * (1 - q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72 * (1 - q / 110 * tail)))))
    parity = half_turns - 2 * np.floor(half_turns / 2)
    return float(value * (1 - 2 * parity))
