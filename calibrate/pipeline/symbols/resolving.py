"""The steps from a pipeline's keys to its whole table of symbols."""

from calibrate.common.errors import InputError
from calibrate.models.model import Model
from calibrate.pipeline.data.window import Window
from calibrate.pipeline.spec import Spec
from calibrate.pipeline.symbols.declaring import declare_symbols
from calibrate.pipeline.symbols.observing import with_series_parameters
from calibrate.pipeline.symbols.schedules import MAX_FREE_PARAMETERS, with_schedules
from calibrate.pipeline.symbols.table import Symbols
from calibrate.pipeline.symbols.usage import with_idle_found, without_idle


def resolve_symbols(spec: Spec, model: Model, window: Window) -> Symbols:
    symbols = declare_symbols(spec, model, window)
    symbols = with_series_parameters(symbols, spec.observe, window)
    symbols = with_idle_found(symbols, spec, window.observed)
    symbols = with_schedules(symbols, spec.vary, window)
    symbols = without_idle(symbols)
    if len(symbols.free) > MAX_FREE_PARAMETERS:
        raise InputError(
            f"there are {len(symbols.free)} free parameters, over the limit of {MAX_FREE_PARAMETERS}. "
            "Space a random walk's knots wider."
        )
    return symbols
