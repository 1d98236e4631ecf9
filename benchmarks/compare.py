"""Skerry against its peers, measured in one run. docs/performance.md gives the method."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

# Workload, our function, the peer's function and name, and the target ratio.
ROWS = [
    ("A", "a", "a_eon", "EoN fast_SIS", 150),
    ("B", "b", "b_rebop", "rebop", 4),
    ("C", "c", "c_rebop", "rebop, sparse", 60),
    ("D", "d", "d_numpy", "NumPy, batched float32", 3),
    ("D", "d", "d_mesa", "plain Mesa", 1000),
    ("D on Mesa", "d_mesa", "d_mesa", "plain Mesa", 1),
]


@cache
def measure(python, script, name):
    with tempfile.TemporaryDirectory() as folder:  # so that the compile time is a first one
        single = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
        command = [python, Path(__file__).with_name(script), name]
        printed = subprocess.check_output(
            command, env=os.environ | single | {"SKERRY_CACHE": folder}
        )
    return json.loads(printed.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="the Python that has peers.txt installed")
    parser.add_argument("workloads", nargs="*", help="A, D, ...; all by default")
    args = parser.parse_args()
    print("| Workload | Skerry | Compile | Peer | Its time | Ratio | Target | Means |")
    print("|---" * 8 + "|")
    same = True
    for workload, ours, theirs, peer, target in ROWS:
        if args.workloads and workload[0] not in args.workloads:
            continue
        a, b = measure(sys.executable, "ours.py", ours), measure(args.peers, "peers.py", theirs)
        x, y = np.array(a["outcomes"]), np.array(b["outcomes"])
        # From the compiled engine's runs, because a slow peer gives too few to measure it.
        spread = np.std(measure(sys.executable, "ours.py", ours[0])["outcomes"], ddof=1)
        agree = abs(x.mean() - y.mean()) < 4 * spread * np.sqrt(1 / len(x) + 1 / len(y))
        same &= agree
        print(
            f"| {workload} | {1000 * a['seconds']:.3g} ms | {a['compile']:.1f} s | {peer} "
            f"| {1000 * b['seconds']:,.4g} ms | {b['seconds'] / a['seconds']:,.4g} | {target:,} "
            f"| {x.mean():.4g} {'and' if agree else 'DIFFERS FROM'} {y.mean():.4g} |",
            flush=True,
        )
    sys.exit(not same)


if __name__ == "__main__":
    main()
