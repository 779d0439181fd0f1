"""The rules for the names in a model file."""

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Name
from calibrate.common.words import NAME
from calibrate.models.groups import Groups
from calibrate.models.schema import MAX_COMPARTMENTS, ModelFile


def check_name(name: str) -> None:
    if not NAME.fullmatch(name) or len(name) > 64:
        raise InputError(
            f"{name!r:.70} is not a name. Use up to 64 letters, digits and underscores, not led by a digit."
        )


def check_names(file: ModelFile, groups: Groups) -> None:
    size = groups.count * sum(file.stages.get(name, 1) for name in file.compartments)
    if size > MAX_COMPARTMENTS:
        raise InputError(
            f"its strata and stages make {size:,} compartments, over the limit of {MAX_COMPARTMENTS}. Use fewer."
        )
    stages = [stage for name in file.stages for stage in groups.stages_of(name) if stage != name]
    seen = dict.fromkeys(stages, "stages")
    for section in ("compartments", "parameters", "define", "flows"):
        for name in getattr(file, section):
            if section == "parameters" and name.labels and file.strata:
                continue
            with located(section):
                check_name(name)
                if name in seen and section != "flows":
                    raise InputError(f"'{name}' is already in {seen[name]}. Rename one of them.")
            seen[name] = section
    for section in ("infected", "environment", "signed", "stages", "initial"):
        names = list(getattr(file, section))
        with located(section):
            for name in names:
                if section == "initial":
                    require_known(Name(name).base, [*file.compartments, *stages], "compartment")
                    continue
                require_known(name, file.compartments, "compartment")
                if names.count(name) > 1:
                    raise InputError(f"'{name}' is listed twice. Remove one.")
    with located("descriptions"):
        for name in file.descriptions:
            require_known(name, [*file.compartments, *file.define], "compartment or definition")
    for key, preset in file.presets.items():
        with located(f"presets.{key}"):
            for name in preset.parameters:
                require_known(Name(name).base, file.parameters, "parameter")
            for name in preset.initial:
                require_known(Name(name).base, file.compartments, "compartment")
