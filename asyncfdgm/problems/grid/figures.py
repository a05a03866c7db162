"""A power grid with its prices and congested lines, and its imbalance by round or by period."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from asyncfdgm.base.drawing.panels import Panels, amount_ticks, drawable
from asyncfdgm.base.drawing.places import places_of, surroundings
from asyncfdgm.base.drawing.style import BLACK, BLUE, GREY, VERMILION, literal, shortened
from asyncfdgm.problems.view import Outcome

NAMED_BUSES = 60
"""In a larger grid, only the ends of congested lines are named."""
NAMED_AGENTS, MOST_TICKS = 30, 9
FLAT = 0.01
"""Below this many MW the imbalance is drawn on a linear scale."""


def grid_figure(result: Outcome) -> Panels:
    """A large grid is cut down to the surroundings of its congested lines."""
    prices, agents = result.answer["prices"], result.answer["agents"]
    lines = [(u, v) for u, v in filter(None, result.answer["lines"])]
    congested = {tuple(each["buses"]) for each in result.answer["congested"]}
    buses = list(prices)
    kept = [
        buses[row] for row in surroundings(buses, lines, [u for u, _ in sorted(congested)] or buses)
    ]
    index = {bus: place for place, bus in enumerate(kept)}
    lines = [(u, v) for u, v in lines if u in index and v in index]
    places = np.array(places_of(len(kept), [(index[u], index[v]) for u, v in lines]))
    part = f", {len(kept)} of {len(buses):,} buses" * (len(kept) < len(buses))
    panels = Panels(f"Prices and congested lines{part}", 1, width=9.6, height=6.2)
    ax, panels.left, panels.bottom = panels.axes[0], panels.em, 6 * panels.em
    ax.set_axis_off()
    looks = {
        "line": (GREY, 0.8, "-"),
        "tie line": (BLACK, 0.9, "--"),
        "congested line": (VERMILION, 3.0, "-"),
    }
    sorts = [2 if (u, v) in congested else int(agents[u] != agents[v]) for u, v in lines]
    for sort, (name, (colour, width, dashes)) in enumerate(looks.items()):
        chosen = (line for line, own in zip(lines, sorts, strict=True) if own == sort)
        if ends := [places[[index[u], index[v]]] for u, v in chosen]:
            ax.add_collection(LineCollection(ends, colors=colour, lw=width, ls=dashes, zorder=1))
            panels.explain(name, Line2D([], [], color=colour, lw=width, ls=dashes))
    values = np.array([prices[bus] for bus in kept], float)
    # Equal prices must not be spread over all the colours by their round-off.
    margin = max(0.01 * (float(np.abs(values).max()) or 1.0) - float(np.ptp(values)) / 2, 0.0)
    scale = Normalize(values.min() - margin, values.max() + margin)
    size, supplied = (
        min(160, 9000 / len(kept)),
        np.isin(kept, [*filter(None, result.answer["generators"])]),
    )
    for name, marker, chosen_buses in (("bus", "o", ~supplied), ("generator", "s", supplied)):
        x, y = places[chosen_buses].T
        dots = ax.scatter(
            x, y, size, values[chosen_buses], marker=marker, norm=scale, ec="white", lw=0.4
        )
        panels.explain(name, Line2D([], [], color=GREY, marker=marker, ls=""))
    for bus in kept if len(kept) <= NAMED_BUSES else sorted({*sum(congested, ())} & {*kept}):
        name, offset = literal(shortened(drawable(bus), 12)), 1 + size**0.5 / 2
        ax.annotate(name, places[index[bus]], (offset, offset), textcoords="offset points", size=7)
    own = {
        name: [index[b] for b in kept if agents[b] == name] for name in {agents[b] for b in kept}
    }
    for name in sorted(own) if len(own) <= min(NAMED_AGENTS, len(kept) - 1) else ():
        middle = places[own[name]].mean(axis=0)
        nearest = min(places[own[name]], key=lambda place: np.sum((place - middle) ** 2))
        box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": GREY, "alpha": 0.85}
        label = literal(f"agent {shortened(drawable(name), 16)}")
        ax.annotate(
            label, nearest, (-6, -14), textcoords="offset points", size=8, ha="right", bbox=box
        )
    bar = ax.inset_axes((0.3, -0.05, 0.4, 0.025))
    panels.figure.colorbar(dots, bar, orientation="horizontal", label=literal("price ($/MWh)"))
    return panels


def balance_figure(result: Outcome) -> Panels:
    panels = Panels("Balance and cost by round", 2, width=4.8, height=3.3)
    panels.left += 2 * panels.em
    (balance, cost), history = panels.axes, result.history
    dot = "." * (result.rounds == 1)
    for column, name, look in (
        ("surplus", "generation less load", {"color": BLUE}),
        ("violation", "worst broken limit", {"color": VERMILION, "ls": "--", "lw": 0.9}),
    ):
        (line,) = balance.plot(history["round"], history[column], marker=dot, **look)
        panels.explain(name, line)
    balance.set_yscale("symlog", linthresh=FLAT)
    balance.yaxis.set_major_formatter(lambda value, _: f"{value:,g}".replace("-", "−"))
    balance.set(xlabel="round", ylabel="imbalance (MW)")
    cost.plot(history["round"], history["objective"], dot, color=BLACK)
    cost.set(xlabel="round", ylabel=literal("cost ($/h)"))
    cost.yaxis.set_major_formatter("{x:,g}")
    for ax in panels.axes:
        ax.set_xlim(0, 1.02 * result.rounds)
        amount_ticks(ax.xaxis, "rounds")
    return panels


def day_figure(result: Outcome) -> Panels:
    """How each period ended. Within one, the agents' search for its prices would hide that."""
    periods = result.periods
    panels = Panels("Balance and cost at the end of each period", 1, 2, width=9.6, height=2.7)
    panels.left, panels.bottom = panels.left + 2 * panels.em, panels.bottom + panels.em
    (balance, cost), edges = panels.axes, np.arange(len(periods) + 1)
    ends = np.searchsorted(result.history["round"], [each["round"] for each in periods])
    surplus, violation, objective = (
        result.history[name][ends] for name in ("surplus", "violation", "objective")
    )
    panels.explain("generation less load", balance.stairs(surplus, edges, fill=True, color=BLUE))
    broken = balance.stairs(violation, edges, baseline=None, color=VERMILION, lw=1.2)
    panels.explain("worst broken limit", broken)
    balance.use_sticky_edges = False
    balance.update_datalim([(0, -FLAT), (0, FLAT)])
    balance.autoscale_view()
    balance.set(ylabel="imbalance (MW)")
    cost.stairs(objective, edges, baseline=None, color=BLACK, lw=1.2)
    cost.set(ylabel=literal("cost ($/h)"))
    cost.yaxis.set_major_formatter("{x:,g}")
    outages = [(a, b - a) for a, b in result.timeline.outages() / periods[0]["round"]]
    ticks = _time_ticks([each.get("time") or "" for each in periods])
    for ax in panels.axes:
        ax.set(xlim=(0, len(periods)), xlabel="time of day" if ticks else "period")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if ticks:
            ax.set_xticks([*ticks], [*ticks.values()])
        if outages:
            shade = ax.broken_barh(outages, (0, 1), transform=ax.get_xaxis_transform())
            shade.set(color=GREY, alpha=0.3, lw=0, zorder=0)
            panels.explain("a link is down", shade)
    return panels


def _time_ticks(times: list[str]) -> dict[int, str]:
    """A few periods that start at round hours, with the date under the first of each day."""
    for hours in (0, 1, 2, 3, 6, 12, 24):
        chosen = [
            n
            for n, time in enumerate(times)
            if time and (not hours or (time.endswith(":00") and int(time[-5:-3]) % hours == 0))
        ]
        if len(chosen) <= MOST_TICKS:
            break
    chosen = chosen or [n for n, time in enumerate(times) if time]
    ticks, last = {}, ""
    for period in chosen[:: len(chosen) // (MOST_TICKS + 1) + 1]:
        date, _, clock = times[period].rpartition(" ")
        ticks[period], last = literal(clock + f"\n{date}" * (date != last)), date
    return ticks
