"""Working that is set in LaTeX, or spread over lines, as plain equations."""

import re

_GROUP = r"\{((?:[^{}]|\{[^{}]*\})*)\}"
_FRACTION = re.compile(rf"\\[dt]?frac ?{_GROUP} ?{_GROUP}")
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"(?<=\d)(?:\{,\}|,\\!|\\,)(?=\d{3}(?!\d))", ","),
        (r"\\(?:boxed|mathbf|textbf) ?\{([^{}a-zA-Z]*)\}", r"\1"),
        (r"\\(?:text|mathrm|textit|textbf) ?\{[^{}]*\}(?:\^\{?[23]\}?)?", " "),
        (
            r"(?<![\d.,])(\d+) ?(?=\\[dt]?frac ?\{\d+\} ?\{\d+\})\\[dt]?frac ?\{(\d+)\} ?\{(\d+)\}",
            r"\1 \2/\3",
        ),
        (r"\^ ?\{([^{}]*)\}", r"^(\1)"),
        (r"\\sqrt ?\{([^{}]*)\}", r"sqrt(\1)"),
        (r"\\(?:times|cdot)(?![a-z])", "*"),
        (r"\\div(?![a-z])", "/"),
        (r"\\(?:left|right)(?![a-z])|\\[()\[\]!]|\\(?=[%\d$])", ""),
        (r"\\[ ,;:]|\\q?quad", " "),
    ]
]
_BREAKS = re.compile(r"\\\\(?![a-z])|\\(?:begin|end)\{[a-z]+\*?\}")
_DELIMITERS = re.compile(r"\\[()\[\]]|\$\$")


def plain(line: str) -> str:
    """A line without its LaTeX: `\\frac{1}{2} \\times 8 \\text{ cups}` becomes `((1)/(2)) * 8`."""
    if "\\" not in line and "{" not in line:
        return line
    for pattern, replacement in _REWRITES:
        line = pattern.sub(replacement, line)
    for _ in range(2):  # a fraction of fractions
        line = _FRACTION.sub(r"((\1)/(\2))", line)
    return line


def joined_lines(text: str) -> list[str]:
    """The lines, with each that carries on the equation before it joined to that one.

    It carries on if it starts with "=", or if it names the same thing and the line before left a sum undone.
    """
    lines: list[str] = []
    for raw in _BREAKS.sub("\n", text).replace("&=", "=").replace("& =", "=").splitlines():
        if not (line := _DELIMITERS.sub("", raw).strip()):
            continue
        name, equals, rest = line.partition("=")
        before = lines[-1].split("=") if lines else [""]
        restates = len(before) > 1 and name.strip() == before[0].strip() and re.search("[a-zA-Z]{3}", name)
        # "total = 5 + 4" and then "total = 9 + 3" may be a running sum, so only a bare result is joined.
        is_result = not re.search(r"[\d)] ?[-+*/^] ?[\d(]", plain(rest).replace("$", ""))
        if equals and lines and (not name.strip() or (restates and is_result)):
            lines[-1] += f" ={rest}"
        else:
            lines.append(line)
    return lines
