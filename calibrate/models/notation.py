"""A model's mathematics in three notations: Unicode text, LaTeX, and the syntax of a model file.

SymPy's printers find a method by the class that it prints, hence names such as `_print_Symbol`.
"""

import re
import string
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import sympy
from sympy.printing.latex import greek_letters_set, tex_greek_dictionary
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from calibrate.common.names import Name
from calibrate.models.expressions import Expression
from calibrate.models.parsing import MIX

DISEASE_FREE_MARK = "°"  # after a compartment's name


class ShownFlow(Protocol):
    """What is shown of a `Flow`."""

    @property
    def source(self) -> Name | None: ...
    @property
    def target(self) -> Name | None: ...
    @property
    def written(self) -> Expression: ...
    @property
    def new_infection(self) -> bool: ...


class ShownModel(Protocol):
    """What is shown of a `Model`. A model prints itself with this module, which so cannot import it."""

    @property
    def compartments(self) -> tuple[Name, ...]: ...
    @property
    def flows(self) -> Mapping[Name, ShownFlow]: ...
    @property
    def written_definitions(self) -> Mapping[Name, Expression]: ...
    @property
    def strata(self) -> Mapping[str, tuple[str, ...]]: ...
    @property
    def stage_totals(self) -> Mapping[Name, tuple[Name, ...]]: ...
    @property
    def outline(self) -> "ShownModel | None": ...


# Unicode text


def pretty_name(name: str) -> str:
    """The name with any Greek letter that it begins with: `omega_I` is ω_I, but `beta_school` stays a word."""
    rest = name.lstrip(string.ascii_letters)
    stem = name.removesuffix(rest)
    letter = _greek_letter(stem)
    is_followed_by_word = re.match(r"_[a-z]{3}", rest)
    if letter is None or is_followed_by_word:
        return name
    return letter + rest


def _greek_letter(word: str) -> str | None:
    """The letter that a word spells out: `gamma` is γ and `Gamma` is Γ, but `GAMMA` is none."""
    if word not in (word.lower(), word.title()):
        return None
    case = "CAPITAL" if word[:1].isupper() else "SMALL"
    spelling = word.upper().replace("LAMBDA", "LAMDA")  # as Unicode has it
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {spelling}")
    except KeyError:
        return None


class _TextPrinter(StrPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Any) -> str:
        return pretty_name(symbol.name)

    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.10g}"

    def _print_Function(self, call: Any) -> str:
        if call.func != MIX:
            return str(StrPrinter._print_Function(self, call))
        matrix, vector = (self.parenthesize(part, PRECEDENCE["Mul"]) for part in call.args)
        return f"({matrix} @ {vector})"

    def _print_Mul(self, product: Any) -> str:
        # Numbers, then parameters, then compartments, as modellers write them.
        factors = sorted(product.args, key=lambda factor: (not factor.is_number, _has_compartment(factor)))
        in_given_order = _TextPrinter({"order": "none"})
        return str(StrPrinter._print_Mul(in_given_order, sympy.Mul._from_args(factors)))


def _has_compartment(factor: Expression) -> bool:
    """Whether it holds a name that looks like a compartment's: one that begins with a Latin capital."""
    names = (symbol.name for symbol in factor.free_symbols)
    return any(name[0].isupper() and pretty_name(name)[0].isascii() for name in names)


def as_text(expression: Expression) -> str:
    """The expression as people read it, such as β·I·S/N − γ·I."""
    text = str(_TextPrinter().doprint(expression))
    text = text.replace("**", "^").replace("*", "·")
    return re.sub(r"(?<!\de)-", "−", text)  # a true minus sign, except in a number such as 1e-8


# LaTeX


def as_latex(expression: Expression) -> str:
    """The expression as LaTeX, without the marks that begin and end mathematics."""
    names = {symbol: _latex_name(symbol.name) for symbol in expression.free_symbols}
    return str(sympy.latex(expression, symbol_names=names))


def _latex_name(text: str) -> str:
    """`omega_I` is \\omega_{I}, `S[child]` is S_{child}, and `S°` is S^{0}."""
    name = Name(text.removesuffix(DISEASE_FREE_MARK))
    stem, _, suffix = name.base.partition("_")
    group = re.sub(r"[^\w,+<>.-]", "", ",".join(name.labels))  # a label may hold LaTeX's special characters
    subscript = ",".join(part for part in (suffix, group) if part).replace("_", r"\_")

    latex = _latex_stem(stem)
    if subscript:
        latex += f"_{{{subscript}}}"
    if text.endswith(DISEASE_FREE_MARK):
        latex += "^{0}"
    return latex


def _latex_stem(stem: str) -> str:
    if len(stem) == 1:
        return stem
    if stem in tex_greek_dictionary:
        return str(tex_greek_dictionary[stem])
    if stem in greek_letters_set:
        return rf"\{stem}"
    return rf"\mathrm{{{stem}}}"  # a word stays upright and in one piece


# The syntax of a model file


class _SourcePrinter(StrPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))  # with every digit, so that it reads back the same

    def _as_ordered_terms(self, total: Any, order: Any = None) -> list[Any]:
        # Negative terms go last: 1 - p, and not -p + 1.
        return sorted(total.as_ordered_terms(), key=lambda term: bool(term.as_coeff_Mul()[0] < 0))

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"  # SymPy's own `E` would be read as a compartment


def as_source(expression: Expression) -> str:
    """The expression as a model file would have it."""
    text = _SourcePrinter().doprint(expression)
    text = text.replace("**", "^").replace("*", " * ").replace("/", " / ")
    return re.sub(r"\b(Max|Min|Abs)\(", lambda call: call[0].lower(), text)


# Whole models. One with strata or stages is shown as it was written.


def arrows(model: ShownModel) -> list[tuple[str, str, str]]:
    """Each flow's name, its ends joined by an arrow, and its rate. A new infection has a double arrow."""
    shown = model.outline or model
    width = max(len(pretty_name(name)) for name in shown.compartments)
    rows: list[tuple[str, str, str]] = []
    for name, flow in shown.flows.items():
        source = pretty_name(flow.source or "")
        target = pretty_name(flow.target or "")
        arrow = "⇒" if flow.new_infection else "→"
        rows.append((name, f"{source:>{width}} {arrow} {target}", as_text(flow.written)))
    return rows


def equations(model: ShownModel) -> list[tuple[str, str]]:
    """The two sides of each compartment's equation and of each definition, and then the strata and stages."""
    shown = model.outline or model
    lines = [(f"d{pretty_name(name)}/dt", _net_flow(shown, name, as_text)) for name in shown.compartments]
    lines += [(pretty_name(name), as_text(formula)) for name, formula in shown.written_definitions.items()]
    lines += [(stratum, ", ".join(labels)) for stratum, labels in model.strata.items()]
    stage_counts = {total.base: len(stages) for total, stages in model.stage_totals.items()}
    lines += [(f"stages of {pretty_name(name)}", str(count)) for name, count in stage_counts.items()]
    return lines


def latex_equations(model: ShownModel) -> list[tuple[str, str]]:
    """The two sides of each compartment's equation and of each definition, as LaTeX."""
    shown = model.outline or model
    lines = []
    for name in shown.compartments:
        net_flow = _net_flow(shown, name, as_latex).replace("−", "-")
        lines.append((rf"\frac{{d {_latex_name(name)}}}{{dt}}", net_flow))
    lines += [(_latex_name(name), as_latex(formula)) for name, formula in shown.written_definitions.items()]
    return lines


def _net_flow(model: ShownModel, compartment: Name, write: Callable[[Expression], str]) -> str:
    """The compartment's inflows and then its outflows. Each keeps its own term, which SymPy's sum would not."""

    def term(flow: ShownFlow) -> str:
        rate = flow.written
        needs_brackets = rate.is_Add or rate.could_extract_minus_sign()
        return f"({write(rate)})" if needs_brackets else write(rate)

    terms = [f"+ {term(flow)}" for flow in model.flows.values() if flow.target == compartment]
    terms += [f"− {term(flow)}" for flow in model.flows.values() if flow.source == compartment]
    return " ".join(terms).removeprefix("+ ") or "0"
