"""Write a table as LaTeX that fits a page, and that pdfLaTeX compiles whatever its names are."""

import re
import unicodedata
from itertools import zip_longest

from probe_env.rendering.text import printable

MATH = {"±": r"\pm", "†": r"^\dagger", "‡": r"^\ddagger", "§": r"^\mathsection", "∞": r"\infty"}
MATH |= {"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "×": r"\times", "·": r"\cdot", "→": r"\to"}
# The Greek letters that TeX has no command for under their own names.
MATH |= {"ε": r"\varepsilon", "λ": r"\lambda", "Λ": r"\Lambda", "ς": r"\varsigma", "ο": "o"}
SIGNS = (
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # which `\\` would take for its options
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {"–": "--", "—": "---", "−": "$-$", "‘": "`", "’": "'", "“": "``", "”": "''"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}"}
    | {sign: f"${command}$" for sign, command in MATH.items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
)
ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u"}
ACCENTS |= {
    "\u0307": ".",
    "\u0308": '"',
    "\u030a": "r",
    "\u030b": "H",
    "\u030c": "v",
    "\u0327": "c",
}
# It shrinks only a table that is too large, and leaves room on the page for the caption.
FITTED = (
    r"\noindent\resizebox*{!}{\ifdim\totalheight>.7\textheight.7\textheight\else\totalheight\fi}{%",
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{\setlength\tabcolsep{3pt}%",
)

Cell = list[str]  # its lines; all but the first are set smaller


def latex_table(columns: dict[str, list[Cell]], notes: list[str], left: int) -> str:
    """Write a table as one LaTeX box, followed by its notes as a caption in a comment.

    The box can stand in a paragraph, in a `table` or in another box. The first `left` columns are
    aligned left.
    """
    align = "l" * left + "r" * (len(columns) - left)
    lines = [r"% \usepackage{booktabs,graphicx}", *FITTED, rf"\begin{{tabular}}{{{align}}}"]
    lines += [r"\toprule", " & ".join(map(escaped, columns)) + r" \\", r"\midrule"]
    for cells in zip(*columns.values(), strict=True):
        first, *others = ([*map(escaped, texts)] for texts in zip_longest(*cells, fillvalue=""))
        smaller = [[text and rf"\footnotesize {text}" for text in texts] for texts in others]
        lines.append(" \\\\[-2pt]\n".join(map(" & ".join, [first, *smaller])) + r" \\[2pt]")
    caption = rf"% \caption{{{' '.join(map(escaped, notes))}}}"
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}}%", caption]) + "\n"


def escaped(text: str) -> str:
    """Convert text to ASCII LaTeX. A character that TeX's fonts lack is shown as its code point."""
    parts = re.split("(?<=-)(?=-)", unicodedata.normalize("NFC", printable(text)))
    return "{}".join("".join(map(_letter, part)) for part in parts)  # or two hyphens make a dash


def _letter(letter: str) -> str:
    if letter in SIGNS or letter.isascii():
        return SIGNS.get(letter, letter)
    if letter in "αβγδζηθικμνξπρστυφχψωΓΔΘΞΠΣΥΦΨΩ":
        name = unicodedata.name(letter).split()[-1]
        return f"$\\{name.lower() if letter.islower() else name.title()}$"
    parts = unicodedata.normalize("NFD", letter)
    if parts != letter and parts[-1] in ACCENTS:
        return f"\\{ACCENTS[parts[-1]]}{{{escaped(parts[:-1])}}}"
    if (plain := unicodedata.normalize("NFKC", letter)) != letter:  # such as ², µ or ﬁ
        is_raised = unicodedata.decomposition(letter).startswith("<super>")
        return rf"\textsuperscript{{{escaped(plain)}}}" if is_raised else escaped(plain)
    return f"{{[}}U+{ord(letter):04X}{{]}}"
