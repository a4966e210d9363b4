"""The paper's simulation study: each estimator's skill score and parameter error by sample size."""

import argparse

import xfpl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--repetitions", type=int, default=500, help="500 take about five minutes")
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()

study = xfpl.simulation_study(repetitions=options.repetitions, seed=options.seed)
means = study.mean("repetition", skipna=False)
print("Mean skill score × 1000 (0 is perfect)")
print((1000 * means["skill_score"]).to_pandas().to_string(float_format="{:.2f}".format))
print("\nMean squared error of the parameters")
print(means["squared_error"].to_pandas().to_string(float_format="{:.3f}".format))
