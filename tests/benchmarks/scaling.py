"""How time and memory grow: ten times the drivers, and one very long episode. Simulated panels.

python -m tests.benchmarks.scaling
"""

import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import qscm_circuits as qc
from qscm_circuits.progress import silenced
from tests.benchmarks.speed import seconds

LONG = 20_000


def with_long_episode():
    frame = qc.simulate().to_frame()
    long = frame.head(LONG).assign(driver=0, t=np.arange(LONG))
    return qc.QSCM().simulate(pd.concat([frame, long]))


PANELS = {
    "9,610 drivers": qc.simulate,
    "96,100 drivers": partial(qc.simulate, drivers=96_100),
    "9,610 and a 20,000-sample episode": with_long_episode,
}


def measure(name):
    panel, model = PANELS[name](), qc.QSCM()
    with warnings.catch_warnings(action="ignore"), silenced():
        times = [
            seconds(partial(call, panel, engine="compiled"), 100)[0]
            for call in (model.log_likelihood, model.gradient)
        ]
        elapsed, fit = seconds(partial(model.fit, panel))
    above_truth = fit.log_likelihood - model.log_likelihood(panel, engine="compiled")
    return [*times, elapsed], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, above_truth


def main():
    print(f"{'Times as multiples of the first row':36} likelihood  gradient    fit  peak MB  above truth")
    first = None
    for name in PANELS:
        with ProcessPoolExecutor(1) as fresh:  # each has its own peak memory
            times, peak, above_truth = fresh.submit(measure, name).result()
        first = first or times
        print(
            "{:36}{:11.1f}{:10.1f}{:7.1f}{:9.0f}{:+13.1f}".format(
                name, *np.divide(times, first), peak, above_truth
            ),
            flush=True,
        )


if __name__ == "__main__":
    main()
