"""Find the sensor that goes wrong in the sample log, though it stays within its usual range."""

import subprocess
import sys

import pandas as pd

from oapca_jax.plots import figure
from oapca_jax.sklearn import PCAMonitor

subprocess.run([sys.executable, "-m", "oapca_jax", "sample"], check=True)
log = pd.read_csv("sensors.csv", index_col="time", parse_dates=True)
normal, watched = log[:600], log[600:]

monitor = PCAMonitor(false_alarm_rate=0.01).fit(normal)
found = monitor.watch(watched)
blame = pd.Series(found.leading[found.alarm]).value_counts()
print(f"\n{found.alarm.sum()} alarms. The column that led each:", blame.to_string(), sep="\n")

made, (above, below) = figure(rows=2, sharex=True)
rows = range(len(normal) + 1, len(log) + 1)
above.plot(rows, watched[blame.index[0]])
above.set(ylabel=blame.index[0])
below.semilogy(rows, found.score)
below.axhline(monitor.limit_, color="black", linestyle=":", label="alarm limit")
below.set(xlabel="row", ylabel="score")
below.legend()
made.savefig("faulty_sensor.png")
