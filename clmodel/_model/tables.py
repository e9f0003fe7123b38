"""A summary as text, HTML, LaTeX and CSV, in which the user's names stay text."""

from __future__ import annotations

import copy
import csv
import html
import io
import textwrap
from collections.abc import Sequence
from typing import NoReturn

from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import Cell, SimpleTable

_WIDTH = 78
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"*": "{*}"}  # like [, it would be read as an option of the line break before it
)

Rows = Sequence[Sequence[str]]


class _Cell(Cell):
    """A cell whose text is escaped for each format, while its ``data`` stays as it is."""

    def format(self, width: int, output_format: str = "txt", **fmt_dict: object) -> str:
        """Return the cell as text in the given format."""
        shown = copy.copy(self)
        if isinstance(self.data, str):
            if output_format in ("html", "htm"):
                shown.data = html.escape(self.data)
            elif output_format in ("latex", "ltx"):
                shown.data = self.data.translate(_LATEX)
                fmt_dict["replacements"] = {}  # statsmodels' own would escape it twice
            elif fmt_dict.get("fmt") == "csv":
                shown.data = _inert(self.data)
                if "," in shown.data or '"' in shown.data:
                    shown.data = '"' + shown.data.replace('"', '""') + '"'
        return Cell.format(shown, width, output_format, **fmt_dict)


class _Table(SimpleTable):
    """One of a summary's ``tables``."""

    def __init__(self, rows: Rows, title: str = "") -> None:
        super().__init__(rows, title=title, celltype=_Cell)

    def as_html(self, **fmt_dict: object) -> str:
        """Return the table as HTML."""
        title, text = str(self.title), super().as_html(**fmt_dict)
        return text.replace(f"<caption>{title}<", f"<caption>{html.escape(title)}<", 1)


class Summary(StatsmodelsSummary):
    """A printable summary, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

    Parameters
    ----------
    title : str
    facts : list of (label, value)
        Shown in two columns at the top.
    equations : list of str
    blocks : list of tables
        Each is rows of text, and its first row is the header.
    notes : list of str
    """

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        equations: Sequence[str],
        blocks: Sequence[Rows],
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        half = (len(facts) + 1) // 2
        cells = [(f"{label}:", _one_line(value)) for label, value in facts] + [("", "")]
        blocks = [[[_one_line(cell) for cell in row] for row in block] for block in blocks]
        self._title, self._blocks = _one_line(title), blocks
        self._equations = [_one_line(text) for text in equations]
        self._facts = [[*left, *right] for left, right in zip(cells[:half], cells[half:])]
        self.tables = [_Table(self._facts, title=self._title), *map(_Table, blocks)]
        self.extra_txt = "\n".join(map(_one_line, notes))

    def add_table_2cols(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: the layout is fixed."""
        raise NotImplementedError("This summary takes no more tables; use add_extra_txt.")

    add_table_params = add_table_2cols

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add lines of text below the fit's own notes.

        Parameters
        ----------
        etext : list of str
            The lines.
        """
        self.extra_txt = "\n".join([*self._notes, *([etext] if isinstance(etext, str) else etext)])

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        """Return the summary as plain text."""
        rows = [row for block in self._blocks for row in block]
        widths = [max(len(row[j]) + 2 * bool(j) for row in rows) for j in range(len(rows[0]))]
        widths[1:] = [max(w, 10) for w in widths[1:]]
        half = max(len(row[j]) + len(row[j + 1]) + 1 for row in self._facts for j in (0, 2))
        width = max(_WIDTH, sum(widths), 2 * half + 4)
        widths[0] += width - sum(widths)
        half = (width - 4) // 2
        lines = [self._title.center(width), "=" * width]
        for a, b, c, d in self._facts:
            lines.append(f"{a}{b.rjust(half - len(a))}    {c}{d.rjust(width - half - 4 - len(c))}")
        lines += ["-" * width, *_wrap(self._equations, width, "    ")]
        for block in self._blocks:
            text = [
                row[0].ljust(widths[0]) + "".join(x.rjust(w) for x, w in zip(row[1:], widths[1:]))
                for row in block
            ]
            lines += ["=" * width, text[0], "-" * width, *text[1:]]
        lines += ["=" * width, *_wrap(self._notes, width, "  ")]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Return the summary as HTML."""

        def row(cells: Sequence[str], headings: Sequence[int]) -> str:
            tags = ["th" if j in headings else "td" for j in range(len(cells))]
            return (
                "<tr>"
                + "".join(f"<{t}>{html.escape(x)}</{t}>" for t, x in zip(tags, cells))
                + "</tr>"
            )

        def paragraphs(texts: Sequence[str]) -> list[str]:
            return [f"<p>{html.escape(text)}</p>" for text in texts]

        table = '<table class="simpletable">'
        lines = [table, f"<caption>{html.escape(self._title)}</caption>"]
        lines += [*(row(cells, (0, 2)) for cells in self._facts), "</table>"]
        lines += [*paragraphs(self._equations), table]
        for head, *body in self._blocks:
            lines += [row(head, range(len(head))), *(row(cells, (0,)) for cells in body)]
        return "\n".join([*lines, "</table>", *paragraphs(self._notes)])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""

        def row(cells: Sequence[str]) -> str:
            return " & ".join(x.translate(_LATEX) for x in cells) + r" \\"

        def paragraphs(texts: Sequence[str]) -> list[str]:
            return [rf"\par {text.translate(_LATEX)}" for text in texts]

        end = [r"\bottomrule", r"\end{tabular}"]
        lines = [r"\begin{center}", rf"\textbf{{{self._title.translate(_LATEX)}}}\par"]
        lines += [r"\begin{tabular}{lrlr}", r"\toprule", *map(row, self._facts), *end]
        lines += paragraphs(self._equations)
        lines += [rf"\par\begin{{tabular}}{{l{'r' * (len(self._blocks[0][0]) - 1)}}}"]
        for head, *body in self._blocks:
            lines += [r"\toprule", row(head), r"\midrule", *map(row, body)]
        return "\n".join([*lines, *end, r"\end{center}", *paragraphs(self._notes)])

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        rows = [[self._title], *self._facts, *([text] for text in self._equations)]
        rows += [*(row for block in self._blocks for row in block), *([x] for x in self._notes)]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows([map(_inert, row) for row in rows])
        return out.getvalue()


def _one_line(text: str) -> str:
    """Spell out the line breaks and tabs in a name, which would break its row."""
    return str(text).translate({9: r"\t", 10: r"\n", 13: r"\r"})


def _wrap(texts: Sequence[str], width: int, indent: str) -> list[str]:
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [line for text in texts for line in wrapper.wrap(text)]


def _inert(cell: str) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    try:
        float(cell)
    except ValueError:
        return "'" + cell if cell.startswith(("=", "+", "-", "@")) else cell
    return cell


def number(value: float, digits: int = 4) -> str:
    """Format a figure so that a very small or large one keeps its meaning."""
    if value and not 10.0 ** (1 - digits) <= abs(value) < 1e6:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{digits}f}"
