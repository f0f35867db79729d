"""One timed run in a process of its own. Libraries are imported late, because espm runs
this file in its own environment, and stemix must pay for its own imports.

python speed_runs.py RUNNER FOLDER [ARGUMENT ...]
"""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

PHASES = 3


def clocks():
    """Wall and CPU time. Other work on the machine disturbs the second less."""
    return time.perf_counter(), time.process_time()


def measure(runner, folder, *arguments, python=sys.executable):
    """Run `runner` in a new process. Returns its figures, with its wall time and peak memory."""
    start = time.perf_counter()
    command = [python, "-P", "-Wignore", __file__, runner.__name__, folder, *arguments]
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    return {"wall_s": time.perf_counter() - start} | json.loads((folder / "run.json").read_text())


def _peer(make, counts, iterations):
    """The time of one iteration is taken between a short run and a long one."""
    seconds = []
    for count in (2, int(iterations)):
        model, start = make(count), clocks()
        left = model.fit_transform(counts)
        seconds.append([now - then for now, then in zip(clocks(), start, strict=True)])
    each = [(long - short) / (int(iterations) - 2) for short, long in zip(*seconds, strict=True)]
    return model, left, {"iteration_s": each}


def scikit_learn(folder, iterations):
    import numpy as np
    import scipy.sparse
    from sklearn.decomposition import NMF

    def make(count):
        loss = {"beta_loss": "kullback-leibler", "solver": "mu", "tol": 0}
        return NMF(PHASES, init="nndsvdar", max_iter=count, random_state=0, **loss)

    counts = scipy.sparse.load_npz(folder / "counts.npz").astype(float)
    model, maps, figures = _peer(make, counts, iterations)
    np.savez(folder / "factors.npz", spectra=model.components_, maps=maps.T)
    return figures


def espm(folder, iterations):
    import numpy as np
    import scipy.sparse
    from espm.estimators import SmoothNMF

    dictionary = np.load(folder / "dictionary.npy")

    def make(count):
        options = {"init": "nndsvdar", "normalize": True, "no_stop_criterion": True, "verbose": 0}
        return SmoothNMF(
            n_components=PHASES, G=dictionary, max_iter=count, random_state=0, **options
        )

    counts = scipy.sparse.load_npz(folder / "counts.npz").astype(float).toarray().T
    model, _, figures = _peer(make, counts, iterations)
    np.savez(folder / "factors.npz", spectra=(model.G_ @ model.W_).T, maps=model.H_)
    return figures


def stemix_fit(folder, *options):
    """The whole command."""
    from stemix import cli

    sys.argv = ["stemix", "fit", f"{folder}/cube.hspy", "-o", f"{folder}/result.nc", *options]
    try:
        cli.main()
    except SystemExit as stop:
        if stop.code:
            raise
    return {}


if __name__ == "__main__":
    name, place, *rest = sys.argv[1:]
    found = globals()[name](Path(place), *rest)
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    (Path(place) / "run.json").write_text(json.dumps(found | {"peak_mb": int(peak_kb) / 1024}))
