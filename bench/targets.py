"""Run every comparison that the project's speed targets rest on, and print their ratios as Markdown.

    targets.py FOLDER [--runs 3] [--only CASE ...] [--plot FILE]

Each run of each case is one call of compare.py, and lands in FOLDER. Runs that are there already are kept, so an
interrupted suite goes on where it stopped; `--runs 0` only prints. Every ratio is taken within one run, and the table
gives its median and range over the runs.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

GRAPHS = ("grand-vamana", "grand-cagra")
GRAPH_PEERS = ("hnswlib", "svs", "diskann")
STREAMING = " ".join([*GRAPHS, *GRAPH_PEERS, "faiss-ivf"])
STATIC = " ".join([*GRAPHS, "hnswlib", "glass", "symphonyqg"])
CASES = {
    "sift-sliding": f"sift sliding --systems {STREAMING}",
    "sift-clustered": f"sift clustered --systems {STREAMING}",
    "glove-sliding": f"glove sliding --systems {STREAMING}",
    "wordnet-interleaved": f"wordnet interleaved --systems {STREAMING}",
    "sift-static": f"sift static --latency --sweep-to 0.99 --systems {STATIC}",
    "glove-static": f"glove static --latency --sweep-to 0.97 --systems {STATIC}",
    "wordnet-static": f"wordnet static --latency --sweep-to 0.99 --systems {STATIC}",
    "sift-threads": "sift sliding --systems " + " ".join(f"{graph}@{n}" for graph in GRAPHS for n in (1, 2)),
    "sift-100k": f"sift sliding --rows 100000 --systems {' '.join([*GRAPHS, *GRAPH_PEERS])}",
    "sift-1m": f"sift sliding --rows 1000000 --systems {' '.join([*GRAPHS, *GRAPH_PEERS])}",
}

Run = dict[str, dict[str, Any]]


class Row(NamedTuple):
    case: str
    work: str
    target: str
    ratio: Callable[[Run, str], float]


def against(figure: str, *peers: str) -> Callable[[Run, str], float]:
    """A graph's rate over the best of some peers'. A system that never met the recall target has the rate 0."""

    def ratio(run: Run, graph: str) -> float:
        best = max(run[peer][figure] or 0 for peer in peers if peer in run)
        return float(run[graph][figure] or 0) / best if best else float("inf")

    return ratio


LEAD = against("overall", *GRAPH_PEERS)


def scaling(figure: str) -> Callable[[Run, str], float]:
    return lambda run, graph: run[f"{graph}@2"][figure] / run[f"{graph}@1"][figure]


def latency(run: Run, graph: str) -> float:
    return float(run[graph]["latency"] / run["hnswlib"]["latency"])


def rows() -> Iterator[Row]:
    streaming, static = list(CASES)[:4], list(CASES)[4:7]
    for cases, work, target, ratio in (
        (streaming, "Overall / best graph peer", "6, and 4 for the slower graph", LEAD),
        (streaming, "Overall / faiss-ivf", "1.25 for the faster graph", against("overall", "faiss-ivf")),
        (streaming, "Insert / diskann", "6", against("insert", "diskann")),
        (streaming, "Delete / diskann", "20", against("delete", "diskann")),
        (static, "Search / glass", "1.5", against("search", "glass")),
        (static, "Search / symphonyqg", "1", against("search", "symphonyqg")),
        (static, "Build / hnswlib", "5", against("build", "hnswlib")),
        (static, "Latency / hnswlib", "0.5 or less", latency),
        (["sift-threads"], "Search, 2 threads / 1", "1.8", scaling("search")),
        (["sift-threads"], "Insert, 2 threads / 1", "1.7", scaling("insert")),
        (["sift-100k", "sift-1m"], "Overall / best graph peer", "", LEAD),
    ):
        yield from (Row(case, work, target, ratio) for case in cases)


def load(folder: Path, case: str) -> list[Run]:
    return [json.loads(path.read_text()) for path in sorted(folder.glob(f"{case}.*.json"))]


def flags(folder: Path, case: str) -> list[str]:
    """Peers take minutes each on a million rows, so only the one that was best on 100,000 is run there."""
    words = CASES[case].split()
    if case == "sift-1m" and (runs := load(folder, "sift-100k")):
        best = max(GRAPH_PEERS, key=lambda peer: runs[0][peer]["overall"] or 0)
        return [word for word in words if word == best or word not in GRAPH_PEERS]
    return words


def spread(ratios: list[float]) -> str:
    digits = 1 if median(ratios) >= 4 else 2
    middle = f"{median(ratios):.{digits}f}"
    return f"{middle} ({min(ratios):.{digits}f} to {max(ratios):.{digits}f})" if len(ratios) > 1 else middle


def table(folder: Path) -> Iterator[str]:
    yield "| Ratio | Target | Case | Runs | Vamana | CAGRA |"
    yield "|---|---|---|--:|--:|--:|"
    last = None
    for row in rows():
        if runs := load(folder, row.case):
            ratios = " | ".join(spread([row.ratio(run, graph) for run in runs]) for graph in GRAPHS)
            head = " | " if last == (row.work, row.target) else f"{row.work} | {row.target}"
            last = row.work, row.target
            yield f"| {head} | {row.case.replace('-', ' ')} | {len(runs)} | {ratios} |"
    pairs = list(zip(load(folder, "sift-100k"), load(folder, "sift-1m"), strict=False))
    if pairs:
        kept = " | ".join(spread([LEAD(big, graph) / LEAD(small, graph) for small, big in pairs]) for graph in GRAPHS)
        yield f"| That lead at 1m / at 100k | 0.9 | sift sliding | {len(pairs)} | {kept} |"


def rates(folder: Path, case: str) -> Iterator[str]:
    """Each system's median rates a second, to three digits."""
    yield f"| `{case.replace('-', ' ')}` | Inserts | Deletes | Queries | Overall |"
    yield "|---|--:|--:|--:|--:|"
    runs = load(folder, case)
    for name in runs[0] if runs else ():
        medians = (median(run[name][key] or 0 for run in runs) for key in ("insert", "delete", "search", "overall"))
        yield f"| `{name}` | " + " | ".join(f"{float(f'{rate:.3g}'):,.0f}" for rate in medians) + " |"


def plot(folder: Path, path: Path) -> None:
    """Recall against throughput, from the first run of each static case."""
    import matplotlib.pyplot as plt

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "grand", "font.size": 9})
    runs = {case: found[0] for case in CASES if case.endswith("-static") and (found := load(folder, case))}
    figure, panels = plt.subplots(1, len(runs), figsize=(3.4 * len(runs), 3.3), squeeze=False, layout="constrained")
    for (case, run), panel in zip(runs.items(), panels[0], strict=True):
        for name, figures in run.items():
            recalls, rates = zip(*figures["curve"], strict=True)
            panel.semilogy(recalls, rates, "o-" if name in GRAPHS else ".--", label=name, markersize=4)
        panel.set(title=case.removesuffix("-static"), xlabel="recall@10", xlim=(0.8, 1))
        panel.grid(which="both", alpha=0.25)
    panels[0][0].set_ylabel("queries per second")
    figure.legend(*panels[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=CASES, default=[*CASES])
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for number in range(1, arguments.runs + 1):
        for case in arguments.only:
            if not (path := arguments.folder / f"{case}.{number}.json").exists():
                print(f"{case}, run {number}", file=sys.stderr, flush=True)
                command = [sys.executable, str(Path(__file__).with_name("compare.py")), *flags(arguments.folder, case)]
                subprocess.run([*command, "--json", str(path)], check=True, stdout=sys.stderr)
    print("\n".join([*table(arguments.folder), "", *rates(arguments.folder, "sift-sliding")]))
    if arguments.plot:
        plot(arguments.folder, arguments.plot)


if __name__ == "__main__":
    main()
