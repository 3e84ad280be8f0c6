"""The manual as a site: `make docs`."""

import re
from pathlib import Path

project, html_title, html_theme = "pyomo-bundle", "pyomo-bundle", "furo"
extensions = ["myst_parser"]
myst_heading_anchors = 3
html_show_copyright = False

PARAMETERS = Path(__file__).parents[1] / "pyomo_bundle" / "parameters.py"


def parameter_tables():
    lines = []
    for line in PARAMETERS.read_text().splitlines():
        if line.startswith("# "):
            lines += ["", f"#{line}", "", "| Name | Value | Reason |", "|---|---|---|"]
        elif found := re.fullmatch(r"([A-Z_, ]+) = (.*?)  # (.*)", line):
            lines.append("| `{}` | {} | {} |".format(*found.groups()))
    return "\n".join(lines)


def setup(app):
    def fill_in(app, name, source):
        source[0] = source[0].replace("<!-- parameters -->", parameter_tables())

    app.connect("source-read", fill_in)
