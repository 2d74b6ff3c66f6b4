"""Tables and sentences as Markdown and LaTeX, with all text escaped."""

import re
from collections.abc import Callable, Mapping, Sequence

from projnet.evaluation.tables import Table

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", **{char: "\\" + char for char in "#$%&_{}"}}


def markdown(tables: Sequence[Table], lists: Mapping[str, Sequence[str]]) -> str:
    """The tables, then each titled list of sentences."""
    blocks = []
    for table in tables:
        header, *rows = _texts(table, _markdown_text, "**{}**")
        widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
        lines = [header, ["-" * (width - 1) + ":" for width in widths], *rows]
        grid = "\n".join(f"| {' | '.join(map(str.rjust, line, widths))} |" for line in lines)
        blocks += [f"## {_markdown_text(table.title)}", grid, _markdown_text(table.note)]
    for title, sentences in lists.items():
        blocks += [f"## {_markdown_text(title)}", "\n".join(f"- {_markdown_text(text)}" for text in sentences)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def latex(tables: Sequence[Table]) -> str:
    """`table` environments that need no package."""
    lines = []
    for table in tables:
        header, *rows = (" & ".join(row) + r" \\" for row in _texts(table, _latex_text, r"\textbf{{{}}}"))
        caption = _latex_text(f"{table.title}. {table.note}".strip())
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
        lines += [rf"\begin{{tabular}}{{{'r' * len(table.header)}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
        lines += [r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)


def _texts(table: Table, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    return [
        [(bold if (row, column) in table.bold else "{}").format(escape(text)) for column, text in enumerate(texts)]
        for row, texts in enumerate([table.header, *table.rows], start=-1)
    ]


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", " ".join(text.split()))


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in " ".join(text.split()))
