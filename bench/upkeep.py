"""Show that both graphs stay sound and keep their recall under every streaming pattern. Nothing here is timed.

For each case it prints the widest beam that any sampled search step needed to meet the recall target, and the graph
check after the last step and a repair call. Then `churn` runs under a hard maximum, and its final recall is set
beside that of a fresh build of the same vectors.
"""

from __future__ import annotations

import argparse

import datasets
import numpy as np
from arrays import Array
from compare import K, Run, at_recall, workload
from systems import OURS
from workloads import PATTERNS, Truth

import grand_ann

CASES = [("sift", pattern) for pattern in PATTERNS] + [(name, "sliding") for name in ("glove", "glove-ip", "wordnet")]
CHURN_BEAMS = (16, 32, 64)


def stream(dataset: str, pattern: str, rows: int) -> str:
    base, steps, truths = workload(dataset, pattern, rows)
    target, cells = datasets.recall_target(dataset), []
    for name in OURS:
        run = Run(name, base, datasets.METRIC[dataset], target)
        for i, step in enumerate(steps):
            if step.kind != "search":
                run.update(step)
            elif i in truths:
                run.sweep(truths[i], 0)
        beam = max((at_recall(curve, target) or (0, np.inf))[1] for curve in run.curves)
        run.system.index.repair()
        report = run.system.index.check()
        cells.append(f"{beam:.0f} | {report.edges_to_free} | {report.unreachable_vectors}")
    return f"| {dataset} {pattern} | {' | '.join(cells)} |"


def churn(graph: str, base: Array, queries: Array) -> str:
    first, *steps = PATTERNS["churn"](base)
    window = len(first.rows)
    churned = grand_ann.Index(base.shape[1], graph=graph, device="cpu", max_capacity=window * 6 // 5)
    for step in (first, *steps):
        if step.kind == "delete":
            churned.delete(step.rows)
        elif step.kind != "search":
            churned.insert(step.rows, base[step.rows])
    live = churned.ids()
    fresh = grand_ann.Index(base.shape[1], graph=graph, device="cpu")
    fresh.insert(live, base[live])
    truth = Truth(base, np.isin(np.arange(len(base)), live), queries, "l2", K)
    pairs = ([truth.recall(index.search(queries, K, beam)[0]) for index in (churned, fresh)] for beam in CHURN_BEAMS)
    return f"| {graph} | " + " | ".join(f"{after:.4f} / {anew:.4f}" for after, anew in pairs) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=200_000)
    rows = parser.parse_args().rows
    print("| Case | Vamana: beam | stale edges | unreachable | CAGRA: beam | stale edges | unreachable |")
    print("|---" + "|--:" * 6 + "|")
    for dataset, pattern in CASES:
        print(stream(dataset, pattern, rows), flush=True)
    print("\n| Recall, churned / fresh | " + " | ".join(f"Beam {beam}" for beam in CHURN_BEAMS) + " |")
    print("|---" + "|--:" * len(CHURN_BEAMS) + "|")
    base, queries = datasets.load("sift")
    for graph in ("vamana", "cagra"):
        print(churn(graph, base[:rows].astype(np.float32), queries[:2000].astype(np.float32)))


if __name__ == "__main__":
    main()
