"""The data of some steps, as they are known in one of them."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ieng.model.power.data import PowerData


def outlook(forecast: PowerData, basis: PowerData, start: int, step: int, end: int) -> PowerData:
    """The steps from `start` to before `end`: up to `step` from the basis, and then as forecast."""

    def spliced(later: Any, now: Any) -> Any:
        if isinstance(later, np.ndarray):
            return np.concatenate([now[..., start : step + 1], later[..., step + 1 : end]], -1)
        if isinstance(later, dict):
            return {key: spliced(each, now[key]) for key, each in later.items()}
        if not is_dataclass(later):
            return later
        tables = {
            name: each
            for name, each in vars(later).items()
            if getattr(each, "ndim", 0) == 2 or is_dataclass(each)
        }
        return replace(later, **spliced(tables, vars(now)))  # type: ignore[type-var]

    grid, bands = forecast.grid, basis.uncertainty
    prices = {
        name: spliced(getattr(forecast, name), getattr(basis, name))
        for name in ("import_price", "export_price", "curtailment_cost")
    }
    return replace(
        forecast,
        **prices,
        columns=spliced(forecast.columns, basis.columns),
        grid=replace(
            grid,
            nodes=spliced(grid.nodes, basis.grid.nodes),
            devices=spliced(grid.devices, basis.grid.devices),
            regulators=tuple(map(spliced, grid.regulators, basis.grid.regulators)),
        ),
        devices=replace(forecast.devices, step_count=end - start),
        uncertainty=replace(
            spliced(bands, bands), sgen_ceiling=cut(bands.sgen_ceiling, slice(start, end))
        ),
        price_scale=max(forecast.price_scale, float(np.abs(list(prices.values())).max())),
    )


def cut(value: Any, steps: slice) -> Any:
    """Some steps of nested records of arrays whose last axis is time."""
    if isinstance(value, dict):
        return {key: cut(each, steps) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value[..., steps]
    parts = {each.name: cut(getattr(value, each.name), steps) for each in fields(value)}
    return replace(value, **parts)
