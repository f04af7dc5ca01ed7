"""Renders the templates to HTML, with all text escaped and numbers written as elsewhere in rarewatch."""

import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from rarewatch import __version__, display
from rarewatch.monitoring.alerts.links import monitor_page, series_page
from rarewatch.redaction import redact
from rarewatch.web.pages.charts import interval_bar
from rarewatch.web.series_status import STATUS_BY_ALERTNAME, WORST_FIRST, SeriesStatus

REFRESH_SECONDS = 10


def render(template: str, context: Mapping[str, Any]) -> str:
    return _environment().get_template(f"{template}.html").render(context)


def _age(moment: float | None, now: float) -> str:
    if moment is None or math.isnan(moment):
        return "never"
    return f"{display.format_duration(math.ceil(max(now - moment, 1)))} ago"


def _prose(text: str) -> Markup:
    """Escape the text, and keep browsers from breaking a line inside a number such as `1e-12`."""
    return Markup(re.sub(r"[\d.]*\de-\d+", r'<span class="whole">\g<0></span>', str(escape(text))))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rarewatch.web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        age=_age,
        confidence=display.format_confidence,
        count=display.format_count,
        counted=display.format_counted,
        duration=display.format_duration,
        labels=display.format_labels,
        lower=display.format_lower,
        percent=lambda place: f"{place:.2f}%",
        prose=_prose,
        rate=display.format_rate,
        redact=redact,
        threshold=lambda rate: "unknown" if math.isnan(rate) else display.format_threshold(rate),
        time=lambda moment: display.format_time(math.floor(moment)).replace("T", " ").replace("Z", " UTC"),
        upper=display.format_upper,
    )
    environment.globals.update(
        SeriesStatus=SeriesStatus,
        STATUS_BY_ALERTNAME=STATUS_BY_ALERTNAME,
        WORST_FIRST=WORST_FIRST,
        interval_bar=interval_bar,
        monitor_page=monitor_page,
        refresh_seconds=REFRESH_SECONDS,
        series_page=series_page,
        version=__version__,
    )
    return environment
