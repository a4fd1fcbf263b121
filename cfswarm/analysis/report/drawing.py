"""The parts that the report's figures share. A figure is Plotly's, in plain dictionaries."""

import html
from typing import Any

from cfswarm.core.text import printable

Json = dict[str, Any]
GUIDE = "#64748b"


def line(x: Any, y: Any, name: str, color: str, dash: str = "solid") -> Json:
    points = {"x": [round(float(v), 4) for v in x], "y": [float(f"{v:.5g}") for v in y]}
    return points | line_style(name, color, dash)


def line_style(name: str, color: str, dash: str = "solid") -> Json:
    stroke = {"color": color, "width": 1.5, "dash": dash}
    return {"name": as_label(name), "mode": "lines", "line": stroke}


def as_label(text: str) -> str:
    """Plotly reads tags and entities in labels."""
    short = text if len(text) <= 60 else f"{text[:29]}…{text[-30:]}"
    return html.escape(printable(short), quote=False)


def layout(x_title: str, y_title: str) -> Json:
    def axis(title: str) -> Json:
        style = {"gridcolor": "#e6eaf0", "zerolinecolor": "#d5dbe3", "exponentformat": "e"}
        return style | {"title": {"text": title, "standoff": 6}, "automargin": True}

    return {
        "xaxis": axis(x_title),
        "yaxis": axis(y_title) | {"hoverformat": ".4~g"},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#334155"},
        "margin": {"l": 62, "r": 10, "t": 30, "b": 40},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }
