"""The rules for the names in a model file."""

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.words import NAME
from calibrate.models.groups import Groups
from calibrate.models.schema import MAX_COMPARTMENTS, ModelFile

MAX_NAME_LENGTH = 64  # characters. Set by hand.


def check_name(name: str) -> None:
    """Refuse a name that an expression could not use."""
    if not NAME.fullmatch(name) or len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"{name!r:.70} is not a name. Use up to {MAX_NAME_LENGTH} letters, digits and underscores, "
            "not led by a digit."
        )


def check_names(file: ModelFile, groups: Groups) -> None:
    """Refuse a file that declares a name badly, or that refers to one which it has not declared.

    The names in expressions and at the ends of flows are checked as those are read.
    """
    _check_size(file, groups)  # first, since the rest list every stage
    stages = [stage for name in file.stages for stage in groups.stages_of(name) if stage != name]
    _check_declarations(file, stages)
    _check_lists_of_compartments(file)
    with located("initial"):
        for key in file.initial:
            require_known(key.base, [*file.compartments, *stages], "compartment")
    with located("descriptions"):
        for name in file.descriptions:
            require_known(name, [*file.compartments, *file.define], "compartment or definition")
    _check_presets(file)


def _check_size(file: ModelFile, groups: Groups) -> None:
    size = groups.count * sum(file.stages.get(name, 1) for name in file.compartments)
    if size > MAX_COMPARTMENTS:
        raise InputError(
            f"its strata and stages make {size:,} compartments, over the limit of {MAX_COMPARTMENTS}. Use fewer."
        )


def _check_declarations(file: ModelFile, stages: list[str]) -> None:
    """Each new name must be valid, and mean one thing in an expression."""
    # With strata, a key such as `gamma[child]` declares nothing: it sets an entry of `gamma`.
    parameters = [key for key in file.parameters if not (key.labels and file.strata)]
    declared = {"compartments": file.compartments, "parameters": parameters, "define": list(file.define)}
    section_of = dict.fromkeys(stages, "stages")
    for section, names in declared.items():
        with located(section):
            for name in names:
                check_name(name)
                if name in section_of:
                    raise InputError(f"'{name}' is already in {section_of[name]}. Rename one of them.")
                section_of[name] = section
    # A model's expressions cannot use a flow, so it may share its name with anything else.
    with located("flows"):
        for name in file.flows:
            check_name(name)


def _check_lists_of_compartments(file: ModelFile) -> None:
    for section in ("infected", "environment", "signed", "stages"):
        names = list(getattr(file, section))
        with located(section):
            for name in names:
                require_known(name, file.compartments, "compartment")
                if names.count(name) > 1:
                    raise InputError(f"'{name}' is listed twice. Remove one.")


def _check_presets(file: ModelFile) -> None:
    for name, preset in file.presets.items():
        with located(f"presets.{name}"):
            for key in preset.parameters:
                require_known(key.base, file.parameters, "parameter")
            for key in preset.initial:
                require_known(key.base, file.compartments, "compartment")
