"""The report as one file that opens offline, and its first tables for a notebook."""

import re
from typing import Any

_CODE = re.compile(r"`([^`]+)`")


def render(template: str, **values: Any) -> str:
    import jinja2
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("optsim.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    escape = environment.filters["escape"]
    environment.filters["code"] = lambda text: _CODE.sub(r"<code>\1</code>", str(escape(text)))
    return environment.get_template(template).render(values, plotly=get_plotlyjs)
