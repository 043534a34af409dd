"""A report as one HTML file, with no script and nothing to fetch."""

import base64
import hashlib
from pathlib import Path
from xml.etree import ElementTree

import jinja2
import pygal
from markupsafe import Markup

from sunherd_studies.report.parts import Chart, Report

_FOLDER = Path(__file__).parent
_STYLE = (_FOLDER / "page.css").read_text(encoding="utf-8")
_PAGE = jinja2.Template(
    (_FOLDER / "page.html").read_text(encoding="utf-8"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


def as_html(report: Report) -> str:
    style_hash = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
    return _PAGE.render(report=report, style=Markup(_STYLE), style_hash=style_hash, draw=_draw)


def _draw(chart: Chart) -> Markup:
    """The page's own style sheet colours it, and its legend is text."""
    look = pygal.style.Style(label_font_size=13, major_label_font_size=13, title_font_size=13)
    options = {"width": 520, "height": 300, "margin": 12, "style": look, "css": [], "js": [], "show_legend": False}
    options |= {"x_title": chart.across, "y_title": chart.up, "max_scale": 6, "no_prefix": True, "truncate_label": -1}
    options["value_formatter"] = options["x_value_formatter"] = lambda value: f"{value:z,.6g}"
    if chart.kind == "line":
        drawing = pygal.XY(dots_size=2.5, **options)
    else:
        across = [f"{x:g}" for x, _ in next(iter(chart.series.values()))]
        drawing = pygal.Bar(
            x_labels=across, x_labels_major_every=-(-len(across) // 12), show_minor_x_labels=False, **options
        )
    for name, points in chart.series.items():
        drawing.add(name, list(points) if chart.kind == "line" else [y for _, y in points])
    root = ElementTree.fromstring(drawing.render())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib.pop("id", None)
        element.attrib.pop("style", None)
    for parent in root.iter():
        parent[:] = [
            child
            for child in parent
            if child.tag not in ("defs", "desc", "title") and "tooltip" not in child.get("class", "").split()
        ]
    root.attrib |= {"role": "img", "aria-label": f"{chart.title}: {chart.up} against {chart.across}"}
    return Markup(ElementTree.tostring(root, encoding="unicode"))
