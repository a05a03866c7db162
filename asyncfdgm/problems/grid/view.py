"""A grid's dispatch as it is shown, in MW and dollars."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from asyncfdgm.base.wording import listed
from asyncfdgm.network.graphs import ByName
from asyncfdgm.problems.coupled.view import CoupledView
from asyncfdgm.problems.view import Fact, Listing, View

if TYPE_CHECKING:
    from asyncfdgm.base.drawing.panels import Panels

_LIMITS = (
    ("congested lines", ("limit", "price ($/MWh)"), ("limit", "price")),
    ("lines at their angle's limit", ("degrees", "price ($/h a degree)"), ("angle", "angle_price")),
)


class GridView(View, kind="grid"):
    error_means = CoupledView.error_means
    drawn = ("objective", "violation", "surplus")

    @staticmethod
    def restored(answer: dict[str, Any]) -> dict[str, Any]:
        if answer["generation"] is None:
            return answer
        vectors = answer.keys() & {"generation", "flows", "dc_flows"}
        arrays = {key: np.array(answer[key], float) for key in vectors}
        return answer | arrays | {"prices": ByName(answer["prices"])}

    def facts(self) -> Iterator[Fact]:
        if (answer := self.answer)["generation"] is None:
            return
        prices = dict.fromkeys(f"{end(answer['prices'].values()):,.5g}" for end in (min, max))
        yield Fact("cost", f"{self.result.objective:,.2f}", "$/h")
        yield Fact("generation", f"{sum(answer['generation']):,.2f}", "MW")
        yield Fact("price", " to ".join(prices), "$/MWh")
        yield Fact("worst broken limit", f"{self.result.violation:.3g}", "MW")
        if congested := ["-".join(each["buses"]) for each in answer.get("congested", ())]:
            yield Fact("congested lines", f"{len(congested):,}", f"({listed(congested)})")

    def tables(self) -> Iterator[Listing]:
        if (answer := self.answer)["generation"] is None:
            return
        lines = answer.get("congested", ())
        for title, headings, keys in _LIMITS:
            if rows := [
                (str(each["row"]), " to ".join(each["buses"]), each["flow"], *map(each.get, keys))
                for each in lines
                if ("angle" in each) == ("angle" in keys)
            ]:
                yield Listing(title, ("branch", "buses", "flow (MW)", *headings), rows, ",.2f")
        if sent := [(str(row), mw) for row, mw in enumerate(answer.get("dc_flows", ()), 1)]:
            yield Listing("DC lines", ("row", "MW"), sent, ",.2f")
        units = enumerate(zip(answer["generators"], answer["generation"], strict=True), 1)
        outputs = [(str(number), *unit) for number, unit in units if unit[0]]
        where = "bus" if "flows" in answer else "name"
        yield Listing("generation", ("generator", where, "MW"), outputs, ",.2f")
        if lines or np.ptp([*answer["prices"].values()]) > 0.005:
            prices = [(bus, answer["agents"][bus], p) for bus, p in answer["prices"].items()]
            yield Listing("prices", ("bus", "agent", "$/MWh"), prices, ",.2f")

    def figures(self) -> "Iterator[tuple[str, Panels]]":
        from asyncfdgm.problems.grid.figures import balance_figure, day_figure, grid_figure

        if self.answer.get("lines"):
            yield "grid", grid_figure(self.result)
        if len(self.result.periods) > 1:
            yield "balance", day_figure(self.result)
        elif self.result.rounds:
            yield "balance", balance_figure(self.result)

    def entry_name(self, entry: int) -> str:
        return f"x[{entry}], a line's or island's price" if entry else "x[0], the price ($/MWh)"
