"""A backtest's results as tables, numbered as in Bean and Khan's paper."""

from sunherd_studies.backtest.results import PERCENTILES, Results
from sunherd_studies.report.parts import Table, figure


def backtest_tables(results: Results) -> list[Table]:
    tables = [_homes(results), _errors(results), *_by_tariff(results), _bills(results)]
    return [table for table in tables if table]


def _homes(results: Results) -> Table:
    headings = ["Site", "Hours", "Gap hours", "Load kW", "PV kW", "PV/load", "Forecast from", "Eligible"]
    rows = [
        [
            home.site,
            *(figure(hours, ",.0f") for hours in (home.scored_hours, home.gap_hours)),
            *(figure(value, ".2f") for value in (home.mean_load_kw, home.mean_pv_kw, home.pv_to_load)),
            "weather" if home.has_weather else "history",
            f"no: {', '.join(home.unmet_rules)}" if home.unmet_rules else "yes",
        ]
        for home in results.homes
    ]
    return Table("Homes (the paper's rules of eligibility exclude none here)", headings, rows)


def _errors(results: Results) -> Table | None:
    if not (errors := results.error_percentiles()):
        return None
    headings = ["Measure", *(f"{percentile}%" for percentile in PERCENTILES)]
    rows = [[name.replace("_", " ").upper(), *(figure(x, ".1%") for x in values)] for name, values in errors.items()]
    return Table("Table I. Error of the hour-ahead median forecast, by percentile of homes", headings, rows)


def _by_tariff(results: Results) -> list[Table]:
    headings = ["Strategy", *(tariff.name.replace("bean-khan-", "bk-") for tariff in results.tariffs)]
    costs = [[name, *(figure(cents, ".2f") for cents in results.cents_per_kwh(name))] for name in results.strategies]
    savers = [[name, *map(str, results.homes_saving(name))] for name in results.strategies if name != "automatic"]
    return [
        Table("Table III. Cost in cents for each kWh of load, by tariff", headings, costs),
        Table(f"Table IV. Homes, of {len(results.homes)}, that pay less than in automatic", headings, savers),
    ]


def _bills(results: Results) -> Table:
    headings = ["Strategy", "Bill", "Saving", "Share of perfect", "Median home", "Cases worse off", "Worst case"]
    headings += ["Self-cons.", "Self-suff."]
    rows = [
        [
            each.strategy,
            *(figure(money, ",.2f") for money in (each.bill, each.saving)),
            *(figure(share, ".1%") for share in (each.share_of_perfect, each.median_home_share)),
            str(each.cases_worse_than_automatic),
            figure(each.worst_saving, "+z,.2f"),
            *(figure(share, ".1%") for share in (each.self_consumption, each.self_sufficiency)),
        ]
        for each in map(results.summary, results.strategies)
    ]
    return Table(f"Bills in {results.tariffs[0].currency}, summed over homes and tariffs", headings, rows)
