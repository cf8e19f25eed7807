"""A study in a few lines for the terminal, and as a page."""

from collections.abc import Iterator

import pandas as pd
import plotly.graph_objects as go

from ieng.devices import KIND_OF, TRADED_KINDS
from ieng.result import phrases
from ieng.result.page import KeyFigure, Page, Section, Tone
from ieng.result.phrases import assumed, counted, reservation, unchecked
from ieng.result.plots import style
from ieng.tasks.study.record import Status, StudyData

_SHOWN_FAILURES = 10
_DAYS_TO_GROUP = 45  # from here on, the table has a row for each month
_GAIN_OF_A_DAY = {
    "worst_cost": "the fall in its worst cost, which no single outcome need deliver",
    "sure_gain": "the least over its outcomes, against no trade under the same outcome",
    "expected_gain": "the mean over the forecast errors that were planned for",
}


def summary_text(study: StudyData) -> str:
    lines = [f"{study.summary['case']}: {_subtitle(study)}", "", _headline(study), *_lead(study)]
    if figures := _key_figures(study):
        lines += ["", *(f"{each.label:<22}{each.value:>18}  {each.note}" for each in figures)]
    failed = study.failed
    if len(failed):
        shown = _reasons(failed.head(_SHOWN_FAILURES))
        lines += ["", "Days that failed:", *(f"  {line}" for line in shown)]
    if len(failed) > _SHOWN_FAILURES:
        lines.append(f"  and {len(failed) - _SHOWN_FAILURES} more")
    return "\n".join(line.rstrip() for line in lines)


def study_page(study: StudyData) -> Page:
    tone: Tone = "good" if study.failed.empty else "warning" if len(_valid(study)) else "bad"
    return Page(
        title=f"Study of {study.summary['case']}",
        subtitle=_subtitle(study),
        headline=_headline(study),
        tone=tone,
        lead=_lead(study),
        key_figures=_key_figures(study),
        sections=list(_sections(study)),
    )


def _sections(study: StudyData) -> Iterator[Section]:
    if left_out := _reasons(study.days[study.days["status"] != Status.VALID]):
        yield Section("Days left out", ["These days are in no total."], items=left_out)
    if len(_valid(study)):
        yield _gains(study) if _trades(study) else _costs(study)
        yield _energy(study)
        if len(devices := _device_table(study)):
            yield Section("Device use", tables=[devices])
        yield _limits(study)
        yield _calendar(study)
    if notices := study.summary["notices"]:
        yield Section("Notices", items=notices)


def _reasons(days: pd.DataFrame) -> list[str]:
    return [f"{row.Index:%Y-%m-%d}, {row.status}: {row.reason}" for row in days.itertuples()]


def _subtitle(study: StudyData) -> str:
    days, kind = study.days.index, "robust" if study.summary["robust"] else "deterministic"
    return f"{counted(len(days), 'day')} from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, {kind}"


def _headline(study: StudyData) -> str:
    total, days = study.summary["total"], counted(len(_valid(study)), "valid day")
    if not_checked := study.summary["not_checked"]:
        days += f" ({reservation(not_checked).removeprefix(', ')})"
    if _valid(study).empty:
        return "No day has a valid schedule, so there is no result."
    if not _trades(study):
        return f"The power network costs {_money(study, total['power_cost'])} over {days}."
    if not total["agreement"]:
        return f"No deal is worth making in {days}."
    return f"Cooperation is worth {_money(study, total['surplus'])} over {days}."


def _lead(study: StudyData) -> list[str]:
    valid, counts = _valid(study), study.summary["days"]
    lead = []
    if len(study.failed):
        lead.append(f"{counted(len(study.failed), 'day')} failed. No total counts a failed day.")
    elif len(valid):
        lead.append("Every day that was run passed the nonlinear simulation.")
    lead += [*unchecked(study.summary["not_checked"]), *assumed(study.summary["notices"])]
    if "shed_mwh" in valid and (days := int((valid["most_shed_mwh"].round(6) > 0).sum())):
        lead.append(
            f"Load is shed to hold the limits on {counted(days, 'day')}: "
            f"{_mwh(valid['shed_mwh'].sum())} on the forecasts, and up to "
            f"{_mwh(valid['most_shed_mwh'].sum())} in their scenarios."
        )
    if partial := counts.get(Status.PARTIAL):
        lead.append(f"Left out: {counted(partial, 'day')} that the profiles cover only in part.")
    if study.summary["robust"] and len(valid):
        proven = counted(int(valid["worst_case_proven"].sum()), "day")
        lead.append(
            f"Costs are each day's worst case, which is proven on {proven}. "
            "Energy is for the forecast."
        )
        lead += _meaning_of_gains(study) if _trades(study) else []
    return lead


def _meaning_of_gains(study: StudyData) -> list[str]:
    total = study.summary["total"]
    lines = [f"The gain of a day is {_GAIN_OF_A_DAY[study.summary['criterion']]}."]
    if (least := total["power_least_gain"]) is not None:
        proven = counted(int(total["least_gain_proven"]), "day")
        lines.append(
            f"The power operator gains {_money(study, total['power_forecast_gain'])} on the "
            f"forecasts, and {_money(study, least)} in the worst case, which is proven on {proven}."
        )
    return lines


def _key_figures(study: StudyData) -> list[KeyFigure]:
    total = study.summary["total"]
    if _valid(study).empty:
        return []
    if not _trades(study):
        return [KeyFigure("Curtailed", _mwh(total["curtailment_mwh"])), *_tariffs(study)]
    deals = f"{total['agreement']:,.0f} of {len(_valid(study)):,}"
    curtailed = f"of {_mwh(total['standalone_curtailment_mwh'])} without trade"
    return [
        KeyFigure("Days with a deal", deals),
        KeyFigure("Power operator's gain", _money(study, total["power_gain"])),
        KeyFigure("Gas operator's gain", _money(study, total["gas_gain"])),
        KeyFigure("Hydrogen made", _mwh(total["hydrogen_mwh"]), "higher heating value"),
        KeyFigure("Curtailment avoided", _mwh(total["curtailment_avoided_mwh"]), curtailed),
        *_tariffs(study),
    ]


def _tariffs(study: StudyData) -> list[KeyFigure]:
    total = study.summary["total"]
    figures = [
        KeyFigure(f"Peak charge, {name}", _money(study, total[key]), "of all months")
        for name in ("power", "gas")
        if (key := f"{name}_peak_charge") in total
    ]
    if total.get("co2_t") is not None:
        alone = f"{total['standalone_co2_t']:,.1f} t without trade"
        figures.append(KeyFigure("CO2", f"{total['co2_t']:,.1f} t", alone))
    return figures


def _gains(study: StudyData) -> Section:
    total, currency = study.summary["total"], study.summary["currency"]
    labels = {"standalone_cost": "Cost alone", "cost": "Cost with the deals", "gain": "Gain"}
    table = pd.DataFrame(
        {
            f"{name.capitalize()} operator": [total[f"{name}_{key}"] for key in labels]
            for name in ("power", "gas")
        },
        pd.Index(labels.values(), name=currency),
    )
    gains = {
        "power_gain": ("Power operator", style.POWER),
        "gas_gain": ("Gas operator", style.GAS),
    }
    figures = [_daily_bars(study, "Gain by day", currency, gains), _concentration(study)]
    return Section("Gains", tables=[table], figures=figures)


def _costs(study: StudyData) -> Section:
    bars = {"power_cost": ("Power operator", style.POWER)}
    figure = _daily_bars(study, "Cost by day", study.summary["currency"], bars)
    return Section("Costs", figures=[figure])


def _concentration(study: StudyData) -> go.Figure:
    """How much of the value rests on a few days."""
    running = [0.0, *_valid(study)["surplus"].sort_values(ascending=False).cumsum()]
    figure = style.new_figure("Surplus of the best days", study.summary["currency"], "Days counted")
    line = {"color": style.INK, "width": 2}
    figure.add_scatter(y=running, name="Both operators", mode="lines", line=line)
    return figure.update_layout(
        yaxis_hoverformat=",.2f", xaxis_dtick=1 if len(running) < 12 else None
    )


def _energy(study: StudyData) -> Section:
    curtailment = {"curtailment_mwh": ("Curtailed", style.GREY)}
    if not _trades(study):
        figure = _daily_bars(study, "Curtailment by day", "MWh", curtailment)
        return Section("Curtailment", figures=[figure])
    curtailment["curtailment_avoided_mwh"] = "Avoided by the deal", style.SKY
    hydrogen = {"hydrogen_mwh": ("Hydrogen made", style.HYDROGEN)}
    figures = [
        _daily_bars(study, "Hydrogen by day", "MWh", hydrogen),
        _daily_bars(study, "Curtailment by day", "MWh", curtailment),
    ]
    return Section("Hydrogen and curtailment", figures=figures)


def _device_table(study: StudyData) -> pd.DataFrame:
    settings, valid = study.case.settings, _valid(study)
    rating_mw = {
        (kind.table, device.name): device.max_p_mw
        for kind in TRADED_KINDS
        for device in settings.entries(kind)
    }
    rows = {}
    for name, use_mwh in valid.filter(regex=r"\.use_mwh$").items():
        table, _, key = name.removesuffix(".use_mwh").partition(".")
        look = KIND_OF[table].look
        rating = rating_mw.get((table, key))
        full_load_h = use_mwh.sum() / rating if rating else float("nan")
        rows[f"{look.label} {key}"] = {
            "Measured as": look.use,
            "Days in use": int((use_mwh > 0).sum()),
            "MWh": use_mwh.sum(),
            "Full-load hours": full_load_h,
            "Capacity used, %": 100 * full_load_h / valid["hours"].sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Device")


def _limits(study: StudyData) -> Section:
    if study.binding.empty:
        return Section("Binding limits", ["No network limit binds on any valid day."])
    table = study.binding.set_axis(["Days", "Hours", "Mostly at"], axis="columns")
    table["Hours"] = table["Hours"].map("{:,g}".format)
    hours = study.summary["total"]["hours"]
    text = f"The network limits that the schedules just meet. The valid days have {hours:,g} hours."
    return Section("Binding limits", [text], [table.rename_axis("Limit")])


def _calendar(study: StudyData) -> Section:
    currency, valid = study.summary["currency"], _valid(study)
    titles = {"power_cost": f"Cost, {currency}", "curtailment_mwh": "Curtailed, MWh"}
    if _trades(study):
        titles = {
            "surplus": f"Surplus, {currency}",
            "payment_to_gas": f"Payment to the gas operator, {currency}",
            "hydrogen_mwh": "Hydrogen, MWh",
            "curtailment_avoided_mwh": "Curtailment avoided, MWh",
        }
    table, note = valid[list(titles)].rename(columns=titles), ["days.csv has every figure by day."]
    if len(valid) < _DAYS_TO_GROUP:
        return Section("By day", note, [_by_date(table)])
    months = table.groupby(valid.index.strftime("%Y-%m").rename("Month"))
    return Section("By month", note, [months.size().to_frame("Valid days").join(months.sum())])


def _daily_bars(
    study: StudyData, title: str, unit: str, bars: dict[str, tuple[str, str]]
) -> go.Figure:
    """`bars` has a label and a colour for each column. A failed day is a cross, never a zero."""
    valid, failed = _by_date(_valid(study)), _by_date(study.failed)
    figure = style.new_figure(title, unit)
    for name, (label, colour) in bars.items():
        marker = {"color": colour, "line_width": 0}
        figure.add_bar(x=list(valid.index), y=list(valid[name]), name=label, marker=marker)
    if len(failed):
        figure.add_scatter(
            x=list(failed.index),
            y=[0] * len(failed),
            name="Failed day",
            mode="markers",
            marker={"symbol": "x", "color": style.LIMIT},
            text=list(failed["status"]),
            hovertemplate="%{text}",
            cliponaxis=False,
        )
    few = len(study.days) < _DAYS_TO_GROUP
    axis = {"type": "category", "categoryorder": "category ascending"} if few else {"type": "date"}
    return figure.update_layout(
        barmode="relative", bargap=0.2 if few else 0, xaxis=axis, yaxis_hoverformat=",.2f"
    )


def _valid(study: StudyData) -> pd.DataFrame:
    return study.days[study.days["status"] == Status.VALID]


def _trades(study: StudyData) -> bool:
    return not phrases.is_power_only(study.case)


def _by_date(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(table.index.strftime("%Y-%m-%d").rename("Day"))


def _money(study: StudyData, value: float) -> str:
    return f"{value:z,.{2 if abs(value) < 10_000 else 0}f} {study.summary['currency']}"


def _mwh(value: float) -> str:
    return f"{value:z,.3f} MWh" if abs(value) < 100 else f"{value:,.0f} MWh"
