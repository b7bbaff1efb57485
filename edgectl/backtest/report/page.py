"""report.html: one file that needs nothing else, for a screen or for paper."""

from datetime import date

from jinja2 import Environment, PackageLoader, StrictUndefined

from edgectl.backtest.report.assumptions import assumptions
from edgectl.backtest.report.charts import bar_chart, column_chart
from edgectl.backtest.report.comparison import Comparison, limits_broken
from edgectl.backtest.report.savings import adding_up, by_asset, by_month
from edgectl.backtest.report.weeks import weeks_of


def render_page(comparison: Comparison) -> str:
    currency, decimals = comparison.site.site.currency, comparison.decimals
    saving = comparison.shown_saving(comparison.chosen)
    months = [
        (f"{date.fromisoformat(month.name + '-01'):%b %Y}", month.uncontrolled_cost, month.cost)
        for month in by_month(comparison)
    ]
    parts = by_asset(comparison)
    parts = dict(zip(parts, adding_up(list(parts.values()), saving, decimals), strict=True))
    bars = dict(sorted(parts.items(), key=lambda part: -part[1]))
    one_year = months[0][0][-4:] == months[-1][0][-4:]
    columns = [(name[:-5] if one_year else name, before - after) for name, before, after in months]
    templates = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html").render(
        comparison=comparison,
        currency=currency,
        saving=saving,
        limits=limits_broken(comparison.chosen),
        months=months,
        month_chart=column_chart(f"Saving, {currency}", columns, decimals),
        asset_chart=bars
        and bar_chart(f"Saving, {currency}", bars, comparison.money(saving), decimals),
        weeks=weeks_of(comparison),
        assumptions=assumptions(comparison),
    )
