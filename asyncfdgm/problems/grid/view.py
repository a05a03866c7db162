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


class GridView(View, kind="grid"):
    error_means = CoupledView.error_means
    drawn = ("objective", "violation", "surplus")

    @staticmethod
    def restored(answer: dict[str, Any]) -> dict[str, Any]:
        if answer["generation"] is None:
            return answer
        arrays = {k: np.array(answer[k], float) for k in ("generation", "flows") if k in answer}
        return answer | arrays | {"prices": ByName(answer["prices"])}

    def facts(self) -> Iterator[Fact]:
        if (answer := self.answer)["generation"] is None:
            return
        prices = dict.fromkeys(f"{end(answer['prices'].values()):,.5g}" for end in (min, max))
        yield Fact("cost", f"{self.result.objective:,.2f}", "$/h")
        yield Fact("generation", f"{sum(answer['generation']):,.2f}", "MW")
        yield Fact("price", " to ".join(prices), "$/MWh")
        yield Fact("worst broken limit", f"{self.result.violation:.2g}", "MW")
        if congested := ["-".join(each["buses"]) for each in answer.get("congested", ())]:
            yield Fact("congested lines", f"{len(congested):,}", f"({listed(congested)})")

    def tables(self) -> Iterator[Listing]:
        if (answer := self.answer)["generation"] is None:
            return
        lines = [
            (
                str(each["row"]),
                " to ".join(each["buses"]),
                each["flow"],
                each["limit"],
                each["price"],
            )
            for each in answer.get("congested", ())
        ]
        if lines:
            headings = ("branch", "buses", "flow (MW)", "limit", "price ($/MWh)")
            yield Listing("congested lines", headings, lines, ",.2f")
        units = enumerate(zip(answer["generators"], answer["generation"], strict=True), 1)
        outputs = [(str(number), *unit) for number, unit in units if unit[0]]
        where = "bus" if "flows" in answer else "name"
        yield Listing("generation", ("generator", where, "MW"), outputs, ",.2f")
        if lines:
            prices = [(bus, answer["agents"][bus], p) for bus, p in answer["prices"].items()]
            yield Listing("prices", ("bus", "agent", "$/MWh"), prices, ",.2f")

    def figures(self) -> "Iterator[tuple[str, Panels]]":
        from asyncfdgm.problems.grid.figures import balance_figure, grid_figure

        if self.answer.get("lines"):
            yield "grid", grid_figure(self.result)
        if self.result.rounds:
            yield "balance", balance_figure(self.result)

    def entry_name(self, entry: int) -> str:
        return f"x[{entry}], a line's toll" if entry else "x[0], the price ($/MWh)"
