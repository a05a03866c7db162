"""Four methods from the literature, written as you would write your own.

python demos/own_methods.py                 # compares them, and saves own_methods.png
asyncfdgm run paper --plugin demos/own_methods.py --set method.name=dsgd
"""

from dataclasses import dataclass

import numpy as np

import asyncfdgm as af


@af.register
@dataclass(frozen=True)
class Nids(af.Method):
    """NIDS (Li, Shi and Yan 2019), for links that are always up.

    z += (I + W)/2 · (2x − old x − step·(∇f(x) − ∇f(old x))) − x,     x = prox(z)

    ∇f leaves out any L1 term, which the proximal step takes together with the constraints.
    `af.Nids` is the built-in version.
    """

    name = "own-nids"
    needs_static_links = True
    fragile = True  # a message lost in one direction biases the answer for good

    step: float = af.tunable(2.0, low=1e-3, high=100)

    def start(self, node):
        gradient = node.smooth_gradient(node.x)
        self._move(node, node.x - self.step * gradient, gradient)

    def send(self, node, neighbour):
        return node.state["ahead"]

    def update(self, node, inbox):
        z, ahead, gradient = (node.state[key] for key in ("z", "ahead", "gradient"))
        self._move(node, z + (ahead + node.mix(ahead, inbox)) / 2 - node.x, gradient)

    def _move(self, node, z, old_gradient):
        old, node.x = node.x, node.proximal_step(z, self.step)
        gradient = node.smooth_gradient(node.x)
        ahead = 2 * node.x - old - self.step * (gradient - old_gradient)
        node.state = {"z": z, "ahead": ahead, "gradient": gradient}


@af.register
@dataclass(frozen=True)
class Dsgd(af.Method):
    """Decentralised SGD on mini-batches, with `exchanges` steps of gossip after each gradient.

    x = W^exchanges · prox(x − rate·∇f(x; batch))
    """

    name = "dsgd"

    step: float = 1.0
    batch: int = 5
    exchanges: int = 1

    def start(self, node):
        node.state = self._descend(node)

    def send(self, node, neighbour):
        return node.state

    def update(self, node, inbox):
        node.x = node.state = node.mix(node.state, inbox)
        if node.exchange == self.exchanges - 1:
            node.state = self._descend(node)

    def _descend(self, node):
        rate = self.step / (1 + node.round / 50)
        return node.proximal_step(node.x - rate * node.smooth_gradient(node.x, self.batch), rate)


@af.register
@dataclass(frozen=True)
class Choco(af.Method):
    """CHOCO-SGD (Koloskova, Stich and Jaggi 2019), sending the `top` largest changes.

    Both ends of a link keep a copy x̂ of each end's x, which the messages correct.

    y = x − rate·∇f(x; batch),     x̂ += top(y − x̂),     x = y + gossip·(W − I)·x̂
    """

    name = "choco"
    fragile = True  # after a lost message the two ends' copies differ

    step: float = 1.0
    batch: int = 5
    top: int = 4
    gossip: float = 0.4

    def start(self, node):
        copies = {peer: np.zeros((2, len(node.x))) for peer in node.neighbours}
        node.state = {"y": self._descend(node), "copies": copies}

    def send(self, node, neighbour):
        own, _ = node.state["copies"][neighbour]
        change = node.state["y"] - own
        places = np.argsort(-np.abs(change))[: self.top].astype(np.uint16)
        values = change[places].astype(np.float32)
        own[places] += values
        return {"places": places, "values": values}  # six bytes an entry

    def update(self, node, inbox):
        node.x = node.state["y"]
        for peer, message in inbox.items():
            own, theirs = node.state["copies"][peer]
            theirs[message["places"]] += message["values"]
            node.x = node.x + self.gossip * node.weights[peer] * (theirs - own)
        node.state["y"] = self._descend(node)

    def _descend(self, node):
        rate = self.step / (1 + node.round / 50)
        return node.x - rate * node.gradient(node.x, self.batch)


@af.register
@dataclass(frozen=True)
class CensoredAdmm(af.Method):
    """Event-triggered ADMM, after COCA (Liu, Xu, Wu, Tian and Ling 2019).

    A node sends a link's value only if that has moved by `trigger·rho·decay^round` since it last
    did. Otherwise `send` returns None, which costs nothing, and both ends use their old copies.
    """

    name = "censored-admm"

    rho: float = af.tunable(0.1)
    trigger: float = 0.1
    decay: float = 0.9

    def start(self, node):
        zeros = dict.fromkeys(node.neighbours, 0 * node.x)
        node.state = {"told": dict(zeros), "heard": dict(zeros), "z": dict(zeros)}
        self._solve(node)

    def send(self, node, neighbour):
        told = node.state["told"]
        wanted = 2 * self.rho * node.x - node.state["z"][neighbour]
        if (
            np.linalg.norm(wanted - told[neighbour])
            < self.trigger * self.rho * self.decay**node.round
        ):
            return None
        told[neighbour] = wanted
        return wanted

    def update(self, node, inbox):
        node.state["heard"] |= inbox
        for peer, z in node.state["z"].items():
            node.state["z"][peer] = (z + node.state["heard"][peer]) / 2
        self._solve(node)

    def _solve(self, node):
        node.x = node.minimise(sum(node.state["z"].values()), self.rho * len(node.neighbours))


def main():
    from matplotlib import pyplot

    costs, links = af.paper_costs(slack=None), af.topology("random", 30)
    runs = {
        "nids": Nids(),
        "dsgd": Dsgd(),
        "dsgd, 3 exchanges": Dsgd(exchanges=3),
        "choco": Choco(),
        "admm": CensoredAdmm(trigger=0),
        "event-triggered admm": CensoredAdmm(),
        "admm-adaptive": af.AdaptiveAdmm(),
    }
    for label, method in runs.items():
        runs[label] = run = af.solve(costs, links, method, rounds=300, progress=True)
        cost = (
            f"{run.hops:4} hops {run.messages.sent:7} messages {run.messages.bytes / 1e6:5.1f} MB"
        )
        print(f"{label:20} {run.rounds:4} rounds {cost}, error {run.error:.1e}")
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    af.plot(runs, axes[0], x="rounds")
    af.plot(runs, axes[1], x="bytes")
    figure.savefig("own_methods.png", dpi=150)


if __name__ == "__main__":
    main()
