"""The report as one file that opens offline."""

from collections.abc import Mapping, Sequence
from typing import Any

from optsim.report.page import Section


def render(summary: Mapping[str, Any], subtitle: str, sections: Sequence[Section]) -> str:
    import jinja2
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("optsim.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("report.html").render(
        summary=summary, subtitle=subtitle, sections=sections, plotly=get_plotlyjs()
    )
