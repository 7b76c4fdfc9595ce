"""The search behind CompactKModels: break the regimes up, anneal, merge, repeat."""

import math
from dataclasses import dataclass

import numpy as np

from .._kernels.annealing import VARIANCE_FLOOR, anneal_clusters, anneal_regimes
from .._kernels.graph import count_border_links
from .._kernels.growing import grow_regions
from .._kernels.merging import apply_merges, merge_path
from .._kernels.regimes import new_regimes
from .._search import SAME_COST, Search
from .steps import connected_regions, grow, repair_sizes

P = dict(
    t0=1.0,
    t1=0.3,
    s1=12,
    s2=6,
    e0=1.0,
    es=4,
    pat=6,
    cover=0.5,
    f0=1.0,
    fs=30,
    ridge=1.0,
    kmin=30,
    maxr=30,
    lo=0.05,
)


@dataclass(frozen=True, kw_only=True)
class CompactSearch(Search):
    max_iter: int
    compactness: float
    auto: bool

    def link_cost(self, sample):
        return self.compactness * 4 * sample.n / len(sample.links.indices)

    def regime_cost(self, sample):
        return sample.data.shape[1] / 2 * math.log(sample.n)

    def cost(self, sample, labels):
        return (
            super().cost(sample, labels)
            + self.link_cost(sample) * count_border_links(sample.links, labels)
            + self.regime_cost(sample) * (labels.max() + 1)
        )

    def consolidate(self, sample, labels, temps, rng):
        lc = self.link_cost(sample)
        var = anneal_clusters(*sample, labels, int(labels.max()) + 1, lc, temps, rng)
        price = 2 * var * lc
        labels, k = connected_regions(
            sample, labels, self.min_obs, self.n_clusters, rng, P["ridge"] * var, price
        )
        if k < self.n_clusters:
            return None
        path = merge_path(*sample, labels, k, self.n_clusters, 0.0, price)
        nm = k - self.n_clusters
        if self.auto:
            ssr = sample.ssr(labels) + np.r_[0, path.ssr_rise.cumsum()]
            J = (
                sample.n / 2 * np.log(np.maximum(ssr, VARIANCE_FLOOR * sample.n))
                - lc * np.r_[0, path.links_closed.cumsum()]
                - self.regime_cost(sample) * np.arange(nm + 1)
            )
            nm = int(J.argmin())
        apply_merges(labels, k, path, nm)
        return labels

    def polish(self, sample, labels, temps, rng):
        anneal_regimes(
            *sample,
            labels,
            int(labels.max()) + 1,
            self.min_obs,
            self.link_cost(sample),
            np.r_[temps, np.zeros(20)],
            rng,
        )

    def start(self, sample, rng, stop):
        n, q = sample.data.shape
        K = min(max(P["kmin"], int(math.sqrt(n)), 3 * self.n_clusters), n // q)
        K = max(K, self.n_clusters)
        best = None
        bc = np.inf
        idle = 0
        for r in range(P["maxr"]):
            if best is None:
                labels = grow(sample, K, rng)
            else:
                p = int(best.max()) + 1
                co = new_regimes(sample.data, best, p).coefficients
                e = (
                    sample.data[:, -1]
                    - np.einsum("ij,ij->i", sample.data[:, :-1], co[best])
                ) ** 2
                c = np.cumsum(e + 1e-12)
                k = max(1, int(K * P["lo"] ** rng.random()))
                seeds = np.searchsorted(c, rng.random(k) * c[-1])
                big = n / k * P["cover"] * 2
                small = self.min_obs
                size = int(small * (max(big, small) / small) ** rng.random())
                patch = grow_regions(
                    sample.links,
                    seeds,
                    best if P.get("zones", 1) else np.zeros_like(best),
                    size,
                    rng,
                )
                labels = np.where(patch < 0, best, patch + p)
            labels = self.consolidate(
                sample, labels, np.r_[np.linspace(P["t0"], P["t1"], P["s1"]), 0], rng
            )
            if labels is not None and P["s2"]:
                labels = self.consolidate(
                    sample,
                    labels,
                    np.r_[np.linspace(P["t0"], P["t1"], P["s2"]), 0],
                    rng,
                )
            if labels is not None:
                labels = repair_sizes(sample, labels, self.min_obs, rng, stop)
            idle += 1
            if labels is not None:
                self.polish(sample, labels, np.linspace(P["e0"], 0.1, P["es"]), rng)
                c = self.cost(sample, labels)
                if P.get("trace"):
                    print(r, round(c, 1), labels.max() + 1, "*" if c < bc else "")
                if c < bc - 1:
                    idle = 0
                if c < bc - SAME_COST:
                    best, bc = labels, c
            if idle >= P["pat"]:
                break
        labels = best.copy()
        self.polish(sample, labels, np.linspace(P["f0"], 0.1, P["fs"]), rng)
        if self.cost(sample, labels) < bc:
            best = labels
        return self.outcome(sample, best, r + 1)
