"""A model's mathematics as plain Unicode text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import sympy
from sympy.printing.latex import greek_letters_set as greek_letters
from sympy.printing.latex import tex_greek_dictionary as greek_dictionary
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from calibrate.common.names import Name
from calibrate.models.expressions import MIX, Expression

if TYPE_CHECKING:
    from calibrate.models.model import Model


def pretty_name(name: str) -> str:
    """`omega_I` is ω_I."""
    stem, rest = re.fullmatch(r"([A-Za-z]*)(.*)", name).groups()  # type: ignore[union-attr]
    case = "CAPITAL" if stem[:1].isupper() else "SMALL"
    try:
        letter = unicodedata.lookup(f"GREEK {case} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}")
    except KeyError:
        return name
    return (
        letter + rest if stem in (stem.lower(), stem.title()) and not re.match(r"_[a-z]{3}", rest) else name
    )


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Any) -> str:
        return pretty_name(symbol.name)

    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.10g}"

    def _print_Function(self, call: Any) -> str:
        if call.func != MIX:
            return str(StrPrinter._print_Function(self, call))
        return "({} @ {})".format(*(self.parenthesize(part, PRECEDENCE["Mul"]) for part in call.args))

    def _print_Mul(self, product: Any) -> str:
        # Parameters before compartments, as modellers write them.
        ordered = sorted(product.args, key=lambda factor: (not factor.is_number, _is_state(factor)))
        return str(StrPrinter._print_Mul(_Printer({"order": "none"}), sympy.Mul._from_args(ordered)))


def _is_state(factor: Expression) -> bool:
    return any(pretty_name(each.name)[0].isascii() and each.name[0].isupper() for each in factor.free_symbols)


def as_text(expression: Expression) -> str:
    text = _Printer().doprint(expression)
    return re.sub(r"(?<!\de)-", "−", str(text).replace("**", "^").replace("*", "·"))


def as_latex(expression: Expression) -> str:
    return str(
        sympy.latex(expression, symbol_names={s: _latex_name(s.name) for s in expression.free_symbols})
    )


def _latex_name(name: str) -> str:
    """`omega_I` is \\omega_{I}, and `S°` is S^{0}. A word stays upright and in one piece."""
    base, bracket, groups = name.removesuffix("°").partition("[")
    stem, _, index = base.partition("_")
    if bracket:
        index = ",".join(filter(None, (index, re.sub(r"[^\w,+<>.-]", "", groups))))
    if len(stem) != 1:
        stem = greek_dictionary.get(stem, rf"\{stem}" if stem in greek_letters else rf"\mathrm{{{stem}}}")
    index = index.replace("_", r"\_")
    return stem + (f"_{{{index}}}" if index else "") + "^{0}" * name.endswith("°")


class _SourcePrinter(StrPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _as_ordered_terms(self, total: Any, order: Any = None) -> list[Any]:
        return sorted(total.as_ordered_terms(), key=lambda term: bool(term.as_coeff_Mul()[0] < 0))

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"


def as_source(expression: Expression) -> str:
    """In the syntax of a model file."""
    text = _SourcePrinter().doprint(expression).replace("**", "^").replace("*", " * ").replace("/", " / ")
    return re.sub(r"\b(Max|Min|Abs)\(", lambda call: call[0].lower(), text)


def arrows(model: Model) -> list[tuple[str, str, str]]:
    """Each flow's name, its ends and its rate."""
    model = model.outline or model
    width = max(len(pretty_name(name)) for name in model.compartments)
    rows = []
    for name, flow in model.flows.items():
        source, target = (pretty_name(end or "") for end in (flow.source, flow.target))
        rows.append(
            (name, f"{source:>{width}} {'⇒' if flow.new_infection else '→'} {target}", as_text(flow.written))
        )
    return rows


def equations(model: Model) -> list[tuple[str, str]]:
    """The two sides of each compartment's equation, with a term for each flow, then of each definition."""
    groups = [(name, ", ".join(labels)) for name, labels in model.strata.items()]
    stages = {Name(name).base: len(parts) for name, parts in model.stage_totals.items()}
    groups += [(f"stages of {pretty_name(name)}", str(count)) for name, count in stages.items()]
    model = model.outline or model
    lines = [(f"d{pretty_name(name)}/dt", _change(model, name, as_text)) for name in model.compartments]
    lines += [(pretty_name(name), as_text(each)) for name, each in model.written_definitions.items()]
    return lines + groups


def latex_equations(model: Model) -> list[tuple[str, str]]:
    model = model.outline or model
    lines = [
        (rf"\frac{{d {_latex_name(name)}}}{{dt}}", _change(model, name, as_latex).replace("−", "-"))
        for name in model.compartments
    ]
    return lines + [(_latex_name(name), as_latex(each)) for name, each in model.written_definitions.items()]


def _change(model: Model, compartment: str, write: Callable[[Expression], str]) -> str:
    terms = [("+", flow.written) for flow in model.flows.values() if flow.target == compartment]
    terms += [("−", flow.written) for flow in model.flows.values() if flow.source == compartment]
    texts = (
        f"{sign} ({write(rate)})"
        if rate.is_Add or rate.could_extract_minus_sign()
        else f"{sign} {write(rate)}"
        for sign, rate in terms
    )
    return " ".join(texts).removeprefix("+ ") or "0"
