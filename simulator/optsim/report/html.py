"""The report as one file that opens offline, and its first tables for a notebook."""

from collections.abc import Mapping, Sequence
from typing import Any

from optsim.report.page import Grid, Section


def render(summary: Mapping[str, Any], subtitle: str, sections: Sequence[Section]) -> str:
    from plotly.offline import get_plotlyjs

    return _fill(
        "report.html", summary=summary, subtitle=subtitle, sections=sections, plotly=get_plotlyjs()
    )


def render_brief(
    summary: Mapping[str, Any], subtitle: str, grids: Sequence[Grid], tables: Sequence[str]
) -> str:
    return _fill("brief.html", summary=summary, subtitle=subtitle, grids=grids, tables=tables)


def _fill(template: str, **values: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("optsim.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(template).render(values)
