"""Print the time and memory of saving and loading: ``python tests/benchmarks/saving.py [--quick]``.

The graph is an expander, with three edges for each agent, uneven weights and text labels. Each
step runs in a new process, and is timed in CPU seconds. Its memory is the peak, less what the
process held before, which needs Linux. The exit status is 1 if a design does not come back.
"""

import argparse
import json
import multiprocessing
import pickle
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import sparse
from timing import heading, line

import control_h2dist as h2d
from control_h2dist._storage import record

sys.path.insert(0, str(Path(__file__).parents[1]))
import reference as ref
import sample_graphs as graphs


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def measured(work):
    """The result, the CPU seconds, and the megabytes."""
    Path("/proc/self/clear_refs").write_text("5")  # Linux then forgets this process's peak so far.
    memory, start = megabytes("VmRSS"), time.process_time()
    return work(), time.process_time() - start, megabytes("VmHWM") - memory


def design(size, path):
    rng = np.random.default_rng(size)
    links = sparse.triu(graphs.expander(size, rng)).tocoo()
    ends = ([f"bus {k}" for k in column.tolist()] for column in (links.row, links.col))
    graph = h2d.Graph.from_edges(list(zip(*ends, rng.uniform(0.5, 2, links.nnz), strict=True)))
    result, *used = measured(lambda: h2d.synthesize(h2d.Network(ref.agent("vehicle"), graph)))
    path.with_suffix(".pickle").write_bytes(pickle.dumps(result))
    return result.bound, *used


def save(size, path):
    result = pickle.loads(path.with_suffix(".pickle").read_bytes())
    # The cost is estimated for the smaller graph alone. Printing does that before the clock starts.
    str(result)
    return measured(lambda: result.save(path))


def parse(size, path):
    return measured(lambda: len(json.loads(path.read_bytes())))


def read(size, path):
    return measured(lambda: len(record.read(path).cases))


def load(size, path):
    return measured(lambda: h2d.load(path).bound)


def alone(step, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(step, *arguments).result()


def row(size, path):
    made, *steps = (alone(step, size, path) for step in (design, save, parse, read, load))
    cells = [f"{seconds:.1f} s, {memory:,.0f} MB" for _, seconds, memory in steps]
    agrees = steps[-1][0] == made[0]
    size_of_file = f"{path.stat().st_size / 1e6:.0f} MB"
    line(f"{size:,}", size_of_file, *cells, f"{made[1]:.1f} s", "yes" if agrees else "NO")
    return agrees


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out a million agents")
    sizes = [10**5] if parser.parse_args().quick else [10**5, 10**6]
    steps = "`save`", "`json.loads` alone", "`load` without the proof", "`load`", "`synthesize`"
    heading("agents", "file", *steps, "same bound")
    with tempfile.TemporaryDirectory() as folder:
        results = [row(size, Path(folder) / "design.json") for size in sizes]
    sys.exit(not all(results))
