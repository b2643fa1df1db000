"""Time and peak memory of reading a sync file of 20 samples, at a quarter and at full size.

python benchmarks/read_sync.py [--sites 1000000] [--gzip]
"""

import argparse
import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SAMPLES = [f"F{generation}_R{r}" for r in range(1, 5) for generation in range(0, 50, 10)]
MAX_SECONDS, MAX_GB = 30, 2
#: Time per site may grow by this much over a fourfold size; quadratic time would give 4.
MAX_GROWTH = 1.5

# A process of its own, so that the peak is the reader's and start-up is counted.
READER = """
import json, resource, sys, time
start = time.perf_counter()
from abcpass.wrightfisher.formats import read
experiment = read(sys.argv[1])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(json.dumps([experiment.counts.shape, time.perf_counter() - start, time.process_time(), peak]))
"""


def site_texts(rng: np.random.Generator, size: int) -> list[str]:
    """The reference and samples of some SNPs: depth 80, a few errors, 1% of cells missing."""
    reads = rng.poisson(0.02, (size, len(SAMPLES), 6))
    depths = rng.poisson(80, reads.shape[:2])
    counts = rng.binomial(depths, rng.uniform(0.05, 0.95, (size, 1)))
    bases = rng.permuted(np.tile(np.arange(4), (size, 1)), axis=1)
    reads[np.arange(size), :, bases[:, 0]] += depths - counts
    reads[np.arange(size), :, bases[:, 1]] += counts
    texts = []
    for base, site in zip(bases[:, 0], reads.tolist(), strict=True):
        cells = [":".join(map(str, cell)) if rng.random() > 0.01 else "-" for cell in site]
        texts.append("\t".join(["ATCG"[base], *cells]))
    return texts


def write_sync(path: Path, sites: int, packed: bool) -> None:
    texts = site_texts(np.random.default_rng(1), 5000)
    with gzip.open(path, "wt", compresslevel=1) if packed else path.open("w") as file:
        file.write("\t".join(["#chr", "pos", "ref", *SAMPLES]) + "\n")
        for site in range(sites):
            file.write(f"chr{site % 5}\t{20 * site + 1}\t{texts[site % len(texts)]}\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=10**6)
    parser.add_argument("--gzip", action="store_true")
    arguments = parser.parse_args()
    print("sites\tfile MB\twall s\tCPU s\tpeak GB")
    cost = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sites.sync"
        for sites in (arguments.sites // 4, arguments.sites):
            write_sync(path, sites, arguments.gzip)
            output = subprocess.check_output([sys.executable, "-c", READER, path])
            shape, wall, cpu, peak = json.loads(output)
            assert shape == [sites, len(SAMPLES)]
            size = path.stat().st_size / 1e6
            print(f"{sites}\t{size:.0f}\t{wall:.1f}\t{cpu:.1f}\t{peak / 1e9:.2f}")
            cost.append(cpu / sites)
    growth = cost[1] / cost[0]
    passed = wall <= MAX_SECONDS and peak <= MAX_GB * 1e9 and growth <= MAX_GROWTH
    print(f"CPU time per site, large over small: {growth:.2f}")
    print(
        f"{'PASS' if passed else 'FAIL'}: limits {MAX_SECONDS} s, {MAX_GB} GB, growth {MAX_GROWTH}"
    )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
