"""Every method as a plain loop over matrices, sharing no code with the package.

Row i of an array belongs to node i. `rounds` lists each round's links as pairs of row numbers.
"""

from collections import defaultdict

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq


class Problem:
    """Quadratics, each optionally on a ball about the origin. Only `prox` knows of `l1`."""

    def __init__(self, Q, q, radius=np.inf, l1=0.0):
        self.Q, self.q, self.radius, self.l1 = Q, q, radius, l1
        self.n, self.d = q.shape
        self.mu = np.linalg.eigvalsh(Q)[:, 0]

    def argmax(self, i, w, ridge=0.0):
        def point(pull):
            return np.linalg.solve(self.Q[i] + (ridge + pull) * np.eye(self.d), w - self.q[i])

        if np.linalg.norm(point(0)) <= self.radius:
            return point(0)
        return point(brentq(lambda t: np.linalg.norm(point(t)) - self.radius, 0, 1e9, xtol=1e-15))

    def conjugate(self, i, w):
        x = self.argmax(i, w)
        return (w - self.q[i]) @ x - x @ self.Q[i] @ x / 2

    def primal(self, W, ridge=0.0):
        ridges = np.broadcast_to(ridge, self.n)
        return np.array([self.argmax(i, W[i], ridges[i]) for i in range(self.n)])

    def gradients(self, X):
        return np.einsum("ijk,ik->ij", self.Q, X) + self.q

    def prox(self, Z, step):
        X = np.sign(Z) * np.maximum(np.abs(Z) - step * self.l1, 0)
        return X / np.maximum(1, np.linalg.norm(X, axis=1, keepdims=True) / self.radius)


def degrees(n, links):
    return np.bincount(np.ravel(links).astype(int), minlength=n)


def laplacian(n, links, weight):
    matrix, degree = np.zeros((n, n)), degrees(n, links)
    for i, j in links:
        matrix[i, j] = matrix[j, i] = -weight(i, j, max(degree[i], degree[j]))
    return matrix - np.diag(matrix.sum(axis=1))


def metropolis(n, links):
    return np.eye(n) - laplacian(n, links, lambda i, j, degree: 1 / (1 + degree))


def fdgm(p, rounds):
    W = np.zeros((p.n, p.d))
    for links in rounds:
        H = laplacian(p.n, links, lambda i, j, degree: 0.99 * min(p.mu[[i, j]]) / degree)
        W = W - H @ p.primal(W)
    return p.primal(W)


def fdgm_aa(p, rounds, memory, safeguard="exact", candidate="paper"):
    W, seen = np.zeros((p.n, p.d)), defaultdict(list)
    for links in rounds:
        X, degree, new = p.primal(W), degrees(p.n, links), W.copy()
        for i, j in links:
            mu, g = min(p.mu[[i, j]]), X[i] - X[j]
            seen[i, j] = [*seen[i, j], (W[i], X[i], W[j], X[j])][-memory:]
            propose = _anderson if candidate == "paper" else _multisecant
            delta = propose(*np.array(seen[i, j]).transpose(1, 2, 0), 0.99 * mu)
            if safeguard == "exact":
                rise = _rise(p, i, W[i], delta) + _rise(p, j, W[j], -delta)
            else:
                rise = g @ delta + delta @ delta * (1 / p.mu[i] + 1 / p.mu[j]) / 2
            if rise > -max(1e-4 * mu * g @ g, 2e-6 / mu * delta @ delta):
                delta = -0.99 * mu * g
            new[i] += delta / max(degree[[i, j]])
            new[j] -= delta / max(degree[[i, j]])
        W = new
    return p.primal(W)


def _rise(p, i, w, step):
    return p.conjugate(i, w + step) - p.conjugate(i, w)


def _anderson(Wi, Xi, Wj, Xj, beta):
    """The paper's steps 1 to 3. The constraints go through their null space, the rest by SVD."""
    d, m = Wi.shape
    if 2 * (m - 1) <= d:  # no more unknowns than constraints
        return -beta * (Xi[:, -1] - Xj[:, -1])
    newest = np.tile(np.eye(m)[-1], 2)
    free = null_space(np.vstack([np.hstack([Wi, Wj]), np.kron(np.eye(2), np.ones(m))]))
    gap = beta * np.hstack([Xi, -Xj])
    # The documented regularisation: each weight, times its point's distance from the newest.
    points = [np.vstack([W, beta * X]) for W, X in ((Wi, Xi), (Wj, Xj))]
    penalty = 1e-4 * np.diag(np.hstack([np.linalg.norm(P - P[:, -1:], axis=0) for P in points]))
    wanted = np.hstack([-gap @ newest, np.zeros(2 * m)])
    alpha = newest + free @ np.linalg.lstsq(np.vstack([gap, penalty]) @ free, wanted)[0]
    return Wi @ alpha[:m] - gap @ alpha - Wi[:, -1]


def _multisecant(Wi, Xi, Wj, Xj, beta):
    """Each end's model as a whole matrix."""
    (d, m), g = Wi.shape, Xi[:, -1] - Xj[:, -1]
    if m == 1:
        return -beta * g
    H = 0
    for W, X in ((Wi, Xi), (Wj, Xj)):
        lengths = np.linalg.norm(np.diff(W), axis=0)
        S, Y = np.diff(W) / lengths, np.diff(X) / lengths
        sigma = np.sum(Y * Y) / np.sum(S * Y)
        H += sigma * np.eye(d) + (Y - sigma * S) @ np.linalg.solve(
            S.T @ S + 0.01 * np.eye(m - 1), S.T
        )
    return -np.linalg.solve(H, g)


def fdgm_qn(p, rounds, memory=5, omega=1.8):
    W, pairs, gaps = np.zeros((p.n, p.d)), defaultdict(list), {}
    for links in rounds:
        X, new, stretch = p.primal(W), W.copy(), {}
        for i in range(p.n):
            own = [link for link in links if i in link]
            unknown = max((gaps[link] for link in own if link in gaps), default=1.0)
            sizes = np.array([gaps.get(link, unknown) for link in own])
            for link, size in zip(own, sizes, strict=True):
                stretch[i, link] = 1 / (0.9 * size / sizes.sum() + 0.1 / len(own))
        for link in links:
            i, j = link
            a, b, mu, g = stretch[i, link], stretch[j, link], min(p.mu[[i, j]]), X[i] - X[j]
            h, gaps[link] = 2 / (a + b), np.linalg.norm(g)
            model = a * _bfgs(pairs[i][-memory:], mu, p.d) + b * _bfgs(pairs[j][-memory:], mu, p.d)
            step = -omega * np.linalg.solve(model + 1e-3 / (h * mu) * np.eye(p.d), g)
            rise = _rise(p, i, W[i], a * step) / a + _rise(p, j, W[j], -b * step) / b
            if rise > -max(1e-4 * mu * h * g @ g, 2e-6 / (mu * h) * step @ step):
                step = -0.99 * mu * h * g
            new[i] += step
            new[j] -= step
        for i, (s, y) in enumerate(zip(new - W, p.primal(new) - X, strict=True)):
            if s @ y > 1e-8 * s @ s / p.mu[i]:
                pairs[i].append(np.array([s, y]) / np.linalg.norm(s))
        W = new
    return p.primal(W)


def _bfgs(pairs, mu, d):
    if not pairs:
        return np.eye(d) / mu
    H = np.eye(d) * sum(y @ y for _, y in pairs) / sum(s @ y for s, y in pairs)
    for s, y in pairs:
        H = H + np.outer(y, y) / (s @ y) - np.outer(H @ s, H @ s) / (s @ H @ s)
    return H


def subgradient(p, rounds, c):
    X = np.zeros((p.n, p.d))
    for k, links in enumerate(rounds):
        V = metropolis(p.n, links) @ X
        X = V - c / (k + 1) * p.gradients(V)
        X /= np.maximum(1, np.linalg.norm(X, axis=1, keepdims=True) / p.radius)
    return X


def proximal(p, rounds, c):
    X = np.zeros((p.n, p.d))
    for k, links in enumerate(rounds):
        X = p.primal(metropolis(p.n, links) @ X * (k + 1) / c, (k + 1) / c)
    return X


def admm(p, rounds, rho, alpha=0.9):
    ridge = rho * degrees(p.n, list({link for links in rounds for link in links}))
    Z = np.zeros((p.n, p.n, p.d))
    for links in rounds:
        sent = 2 * rho * p.primal(Z.sum(axis=1), ridge)[:, None] - Z
        for i, j in [*links, *(link[::-1] for link in links)]:
            Z[i, j] = (1 - alpha) * Z[i, j] + alpha * sent[j, i]
    return p.primal(Z.sum(axis=1), ridge)


def diging(p, rounds, step):
    X = np.zeros((p.n, p.d))
    Y = p.gradients(X)
    for links in rounds:
        A = metropolis(p.n, links)
        X, old = A @ X - step * Y, X
        Y = A @ Y + p.gradients(X) - p.gradients(old)
    return X


def proximal_diging(p, rounds, step):
    """`S` holds the subgradients of what is not smooth."""
    X = S = np.zeros((p.n, p.d))
    Y = G = p.gradients(X)
    for links in rounds:
        A = metropolis(p.n, links)
        V = A @ X - step * Y
        X = p.prox(V + 10 * step * S, 10 * step)
        S = S + (V - X) / (10 * step)
        Y, G = A @ Y + p.gradients(X) + S - G, p.gradients(X) + S
    return X


def dgd(p, rounds, step):
    X = np.zeros((p.n, p.d))
    for links in rounds:
        X = p.prox(metropolis(p.n, links) @ X - step * p.gradients(X), step)
    return X


def extra(p, rounds, step):
    """PG-EXTRA as a recursion over two iterates, on the links of the first round."""
    W, old = metropolis(p.n, rounds[0]), np.zeros((p.n, p.d))
    lazy, Z = (np.eye(p.n) + W) / 2, W @ old - step * p.gradients(old)
    X = p.prox(Z, step)
    for _ in rounds[1:]:
        Z = Z + W @ X - lazy @ old - step * (p.gradients(X) - p.gradients(old))
        X, old = p.prox(Z, step), X
    return X


def nids(p, rounds, step):
    """Likewise. The first step comes before the first round."""
    lazy, old = (np.eye(p.n) + metropolis(p.n, rounds[0])) / 2, np.zeros((p.n, p.d))
    Z = old - step * p.gradients(old)
    X = p.prox(Z, step)
    for _ in rounds:
        Z = Z - X + lazy @ (2 * X - old - step * (p.gradients(X) - p.gradients(old)))
        X, old = p.prox(Z, step), X
    return X


def acc_gt(p, rounds, alpha, mu):
    """Algorithm 1 of Li and Lin, with the tracker begun by its own recursion."""
    x = z = s = old = np.zeros_like(p.q)
    theta = np.sqrt(mu * alpha) / 2 or 1.0
    for links in rounds:
        W, y = metropolis(len(x), links), theta * z + (1 - theta) * x
        new = np.einsum("nij,nj->ni", p.Q, y) + p.q
        s, old, pull = W @ s + new - old, new, mu * alpha / theta
        z = (W @ (pull * y + z) - alpha / theta * s) / (1 + pull)
        x = theta * z + (1 - theta) * W @ x
        theta = theta if mu else max(np.roots([1, theta**2, -(theta**2)]))
    return x


def adom(p, rounds, span):
    """Algorithm 2 of Kovalev and others, with the constants of its theorem."""
    n, spans = len(p.q), [rounds[k : k + span] for k in range(0, len(rounds), span)]
    gossip = [sum(np.eye(n) - metropolis(n, links) for links in each) for each in spans]
    spectra, curvatures = np.linalg.eigvalsh(gossip)[:, 1:], np.linalg.eigvalsh(p.Q)
    low, high, mu, L = spectra.min(), spectra.max(), curvatures.min(), curvatures.max()
    alpha, eta = 1 / (2 * L), 2 * low * np.sqrt(mu * L) / (7 * high)
    theta, sigma, tau = mu / high, 1 / high, low / (7 * high) * np.sqrt(mu / L)

    def primal(z):
        return np.linalg.solve(p.Q, (z - p.q)[..., None])[..., 0]

    z = z_f = m = np.zeros_like(p.q)
    for W in gossip:
        z_g = tau * z + (1 - tau) * z_f
        delta = sigma * W @ (m - eta * primal(z_g))
        m = m - eta * primal(z_g) - delta
        z, z_f = z + eta * alpha * (z_g - z) + delta, z_g - theta * W @ primal(z_g)
    return primal(tau * z + (1 - tau) * z_f)
