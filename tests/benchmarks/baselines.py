"""What a user would do without xfpl, written plainly."""

import itertools
import subprocess
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import nlopt
import numpy as np
from scipy.optimize.elementwise import find_root
from statsmodels.regression.quantile_regression import QuantReg

EVALUATIONS = 2000
GRID = list(
    itertools.product(
        (-0.5, -0.25, 0, 0.25, 0.5),
        (0.1, 0.2, 0.4, 0.8, 1, 1.5),
        (-0.4, -0.1, 0.1, 0.2, 0.4, 0.8, 1, 1.5),
    )
)
QUANTREG = """
days <- read.csv(commandArgs(TRUE)[1], header = FALSE)
y <- days[, 1]; x <- as.matrix(days[, -1])
for (method in c("br", "pfn")) {
  seconds <- system.time(suppressWarnings(quantreg::rq.fit(x, y, 0.5, method)))[["elapsed"]]
  cat(method, seconds, "\\n")
}
"""


def quantile(p, median, iqr, weight, left, right):
    def standard(p):
        return (1 - weight) * (p**left - 1) / left - (1 + weight) * ((1 - p) ** right - 1) / right

    return median + iqr * (standard(p) - standard(0.5)) / (standard(0.75) - standard(0.25))


def recipe(y, levels=None):
    """The paper's method of quantiles, for a sample or for quantiles at `levels`."""
    is_sample = levels is None
    y, levels = (np.sort(y), (np.arange(y.size) + 0.5) / y.size) if is_sample else (y, levels)

    def parameters(free):
        iqr, left, right = np.logaddexp(0, free[[1, 3, 4]])
        return free[0], iqr, -np.tanh(free[2] / 2), left, right - 0.5

    def loss(free, _=None):
        return float(np.abs(y - quantile(levels, *parameters(free))).sum())

    def violations(result, free, _):
        lowest, rare, highest = quantile(np.array([0, 1e-4, 1]), *parameters(free))
        result[:] = np.nan_to_num([-rare, lowest - y[0], y[-1] - highest], neginf=-1)[: result.size]

    low, median, high = np.quantile(y, [0.25, 0.5, 0.75])
    starts = [
        np.r_[
            median, np.log(np.expm1(high - low)), -2 * np.arctanh(w), np.log(np.expm1([k, m + 0.5]))
        ]
        for w, k, m in GRID
    ]
    optimiser = nlopt.opt(nlopt.AUGLAG, 5)
    optimiser.set_local_optimizer(nlopt.opt(nlopt.LN_NELDERMEAD, 5))
    optimiser.set_min_objective(loss)
    optimiser.add_inequality_mconstraint(violations, np.full(3 if is_sample else 1, 1e-8))
    with np.errstate(all="ignore"):
        best, left = min(starts, key=loss), EVALUATIONS
        while left > 0:  # Nelder-Mead's simplex can collapse early, and then starts afresh
            optimiser.set_maxeval(left)
            with suppress(nlopt.RoundoffLimited):
                best = optimiser.optimize(best)
            left -= max(optimiser.get_numevals(), 1)
    return parameters(best)


def cdf_by_root_finding(y, *five):
    with np.errstate(all="ignore"):
        return find_root(lambda p, y, *five: quantile(p, *five) - y, (0.0, 1.0), args=(y, *five)).x


def statsmodels_regression(y, design, level):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return QuantReg(y, design).fit(level, vcov="iid").params


def quantreg_seconds(y, design):
    """For one median regression, by each of two methods of R's quantreg; none if it is absent."""
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "days.csv"), Path(folder, "fit.R")
        np.savetxt(table, np.column_stack([y, design]), delimiter=",")
        script.write_text(QUANTREG)
        try:
            run = subprocess.run(
                ["Rscript", script, table], capture_output=True, text=True, check=True
            )
        except (FileNotFoundError, subprocess.CalledProcessError):
            return {}
    return {name: float(seconds) for name, seconds in map(str.split, run.stdout.splitlines())}
