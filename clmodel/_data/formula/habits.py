"""Spellings from R, and arithmetic outside I(), that a formula would read as something else."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator

import numpy as np
from patsy.infix_parser import ParseNode

from clmodel._warnings import warn

_FUNCTIONS = {
    "factor": "Write C(x) for a categorical variable.",
    "ordered": "Write C(x, Poly) for an ordered factor.",
    "relevel": "Write C(x, Treatment('b')) to make 'b' the reference level.",
    "poly": "Write x + I(x ** 2) for a polynomial.",
    "ns": "Write cr(x, df=4, constraints='center') for a natural spline.",
    "rcs": "Write cr(x, df=4, constraints='center') for a natural spline.",
    "s": "Write cr(x, df=4, constraints='center') for a spline, which is not penalised.",
    "ifelse": "Write np.where(test, yes, no).",
    "ln": "Did you mean np.log?",
    "c": "Write a list as [1, 2, 3], and a categorical variable as C(x).",
    "cut": "Use pandas.cut to make it a column of the data.",
    "interaction": "Write a:b for an interaction.",
    "offset": "Leave it out of the formula, and pass what is inside it as offset=.",
    "cluster": "Leave it out of the formula, and pass the column as groups= of CompoundGEE.",
    "strata": "Write C(x) to adjust for it, or pass a survey's strata as strata=.",
}
_NAMES = {"TRUE": "True", "FALSE": "False", "T": "True", "F": "False"}
# Patterns in a formula that is not valid, and what to write instead.
_SYNTAX = {
    r"\bas\s*\.\s*(factor|character)\b": _FUNCTIONS["factor"],
    r"\bas\s*\.\s*(numeric|integer)\b": "Write x.astype(float) to convert a column to numbers.",
    r"\bis\s*\.\s*na\b": "Rows with missing values are dropped, so make it a column of the data.",
    r"%\s*in\s*%": "Write x.isin([1, 2]) for membership, and a/b for b nested in a.",
    r"\)\s*\^": "Write (a + b) ** 2 for all two-way interactions, and I(x ** 2) for a power.",
    r"\^": "Write I(x ** 2) for a power.",
    r"(^|[~+])\s*\.\s*($|[-+])": "A dot does not stand for the other columns: name each one.",
    r"\w\s*\$\s*\w": "Name the column alone, without its table and the $.",
    r"`": "Write Q('odd name') instead of backticks.",
    r"&\s*&|\|\s*\|": "Write I((a > 0) & (b > 0)) for 'and', and use a single | for 'or'.",
    r"!(?!=)": "Write I(x == 0) or I(a != b) for 'not'.",
}
_AND_OR = (ast.BitAnd, ast.BitOr)
_GIVE_COUNTS = "Write 'successes ~ ...' with trials=, or 'successes + failures ~ ...'."


def describe_random_effect(code: str, group: str) -> str:
    """Word the error for a term such as ``(1 | subject)``."""
    term = code.partition("|")[0].strip()
    effects = "1" if term in ("0", "1") else f"1 + {term}"
    return (
        f"({code}) is R's spelling of a random effect, which a formula here cannot have: | means "
        f"'or'. Leave it out, and write CompoundMixed.from_formula(formula, {group!r}, data, "
        f"random={{'threshold': {effects!r}}}). For the population's curve alone, use "
        f"CompoundGEE.from_formula with groups={group!r}."
    )


def syntax_hint(text: str) -> str:
    """Return the right spelling for a habit in a formula or term that is not valid, or ""."""
    return next((f" {hint}" for pattern, hint in _SYNTAX.items() if re.search(pattern, text)), "")


def name_hint(name: str) -> str:
    """Return Python's spelling of one of R's constants, or ""."""
    return f" Python's spelling is {_NAMES[name]}." if name in _NAMES else ""


def function_hint(name: str, call: ast.Call) -> str:
    """Return what to write instead of a call to a function that is not defined, or ""."""
    if name == "cbind" and len(call.args) == 2:
        parts = [
            f"I({ast.unparse(arg)})" if isinstance(arg, ast.BinOp) else ast.unparse(arg)
            for arg in call.args
        ]
        return f" For successes and failures, write '{' + '.join(parts)} ~ ...'."
    if name in _FUNCTIONS:
        return f" {_FUNCTIONS[name]}"
    return f" Did you mean np.{name}?" if hasattr(np, name) else ""


def _walk(node: ParseNode) -> Iterator[ParseNode]:
    yield node
    for child in node.args:
        yield from _walk(child)


def _is_factor(node: ParseNode) -> bool:
    return bool(node.type == "PYTHON_EXPR")


def _spell(node: ParseNode, nested: bool = False) -> str:
    """Write part of a formula as arithmetic."""
    if not node.args:
        return str(node.token.extra)
    parts = [_spell(child, nested=True) for child in node.args]
    text = f" {node.type} ".join(parts) if len(parts) == 2 else node.type + parts[0]
    return f"({text})" if nested else text


def check_left(node: ParseNode) -> None:
    """Refuse arithmetic in a response, where the only operator is the + before the failures."""
    parts = node.args if node.type == "+" else [node]
    if all(item.type in ("+", "PYTHON_EXPR") for item in _walk(node)):
        for part in filter(_is_factor, parts):
            if found := re.fullmatch(r"(\w+)\s*\|\s*trials\s*\((.*)\)", _spell(part)):
                raise ValueError(
                    f"For counts, write '{found[1]} ~ ...' with trials={found[2].strip()!r}."
                )
        return
    text = _spell(node)
    if division := next((item for item in _walk(node) if item.type == "/"), None):
        top, bottom = division.args
        remedy = _GIVE_COUNTS
        if _is_factor(top) and _is_factor(bottom):
            remedy = f"Write '{_spell(top)} ~ ...' with trials={_spell(bottom)!r}."
        raise ValueError(
            f"The response {text!r} is a proportion or a percentage, which does not say how many "
            f"trials there were. {remedy}"
        )
    if node.args:
        right = " + ".join(f"I({_spell(p)})" if p.args else _spell(p) for p in parts)
        if found := re.fullmatch(r"\((\w+) \+ (\w+)\) - \1", text):
            right = f"{found[1]} + I({found[2]} - {found[1]})"
        raise ValueError(
            f"The response {text!r} has arithmetic outside I(), where the operators add and remove "
            f"terms instead. Write '{right} ~ ...'."
        )


def check_right(node: ParseNode, is_biomarker: bool = False) -> None:
    """Refuse random effects and powers that do nothing, and warn of a difference outside I()."""
    for item in _walk(node):
        if _is_factor(item):
            if found := re.fullmatch(r"[01]\s*\|[\s|]*(.+)|\w+\s*\|\s*\|\s*(.+)", _spell(item)):
                raise ValueError(
                    describe_random_effect(_spell(item).replace("| |", "||"), found[1] or found[2])
                )
        elif len(item.args) == 2:
            _check_operator(item, is_biomarker)


def _check_operator(node: ParseNode, is_biomarker: bool) -> None:
    left, right = node.args
    if _is_factor(left):
        is_square = node.type in ("*", ":") and _spell(left) == _spell(right)
        if is_square or (node.type == "**" and _spell(right) != "1"):
            raise ValueError(
                f"In a formula, {_spell(node)!r} is {_spell(left)!r} crossed with itself, which "
                f"is only {_spell(left)!r}. For a power, write "
                f"I({_spell(left)} ** {2 if is_square else _spell(right)})."
            )
    if node.type == "-" and _is_factor(right):
        before = ["".join(_spell(item).split()) for item in _walk(left) if _is_factor(item)]
        if "".join(_spell(right).split()) not in before and "." not in before:
            message = (
                f"In a formula, '- {_spell(right)}' removes a term, and there is no such term in "
                f"{_spell(left)!r}. For a difference, write I(a - b)."
            )
            if is_biomarker:
                raise ValueError(message)
            warn(message)


def check_bitwise(code: str, evaluate: Callable[[str], np.ndarray | None]) -> None:
    """Refuse ``^``, ``|``, ``&`` and ``~`` where they would work on the bits of numbers by mistake.

    Parameters
    ----------
    code : str
        A factor's code.
    evaluate : callable
        Gives the values of part of it, or None if that has none.
    """
    if not set(code) & set("^|&~"):
        return

    def is_logical(*nodes: ast.expr) -> bool:
        found = [evaluate(ast.unparse(node)) for node in nodes]
        return all(
            v is not None and v.dtype.kind in "biu" and np.isin(v, (0, 1)).all() for v in found
        )

    def is_meant(node: ast.BinOp) -> bool:
        """Tell whether & or | joins truth values, or picks bits with a number: ``flags & 4``."""
        right = evaluate(ast.unparse(node.right))
        return (right is not None and right.ndim == 0) or is_logical(node.left, node.right)

    top = ast.parse(code, mode="eval").body
    for node in ast.walk(top):
        if isinstance(node, ast.Compare):
            _check_comparison(code, node, is_meant)
        elif (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.BitXor)
            and not is_logical(node.left, node.right)
        ):
            power = re.sub(r"\s*\^\s*", " ** ", code)
            raise ValueError(
                f"In the term {code!r}, ^ is Python's exclusive or, not a power. Write "
                f"{power if isinstance(top, ast.Call) else f'I({power})'}, or use "
                "np.bitwise_xor if the bits are meant."
            )
    if isinstance(top, ast.BinOp) and isinstance(top.op, _AND_OR) and not is_meant(top):
        if isinstance(top.op, ast.BitOr):
            raise ValueError(describe_random_effect(code, ast.unparse(top.right)))
        raise ValueError(
            f"In the term {code!r}, & is a bitwise and of numbers. Write a + b for two terms, "
            "a:b for their interaction, or I(a & b) if the bits are meant."
        )
    inner = top.args[0] if isinstance(top, ast.Call) and top.args else top
    if isinstance(inner, ast.UnaryOp) and isinstance(inner.op, ast.Invert):
        values = evaluate(operand := ast.unparse(inner.operand))
        if values is not None and values.dtype.kind != "b":
            raise ValueError(
                f"In the term {code!r}, ~ turns 0 and 1 into -1 and -2. For 'not', write "
                f"I({operand} == 0)."
            )


def _check_comparison(code: str, node: ast.Compare, is_meant: Callable[[ast.BinOp], bool]) -> None:
    """Refuse ``x > 1 & flag``, which Python reads as ``x > (1 & flag)``."""
    source = code.encode()
    for side in (node.left, *node.comparators):
        if not (isinstance(side, ast.BinOp) and isinstance(side.op, _AND_OR)):
            continue
        before, after = source[: side.col_offset].rstrip(), source[side.end_col_offset :].lstrip()
        if after.startswith(b")") if side is node.left else before.endswith(b"("):
            continue
        is_at_end = side is node.left or side is node.comparators[-1]
        if not is_at_end or not is_meant(side) or isinstance(side.left, ast.Constant):
            raise ValueError(
                f"In the term {code!r}, Python applies & and | before it compares. Put each "
                "comparison in parentheses, as in I((x > 1) & (z < 2))."
            )
