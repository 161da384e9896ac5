"""Made-up tables to try the commands on: a pump's log with one fault, and a few share prices."""

import numpy as np
from scipy.signal import lfilter

Rows = list[list[str]]

ROUNDS, FAULT_ROW, FAULTY, GAPS = 1000, 801, "bearing_temp", 12
# Each sensor's level, its response to the pump's load and to the weather, and its own noise.
SENSORS = {
    "flow": (120.0, 6.0, 0.0, 0.9),
    "inlet_pressure": (2.1, -0.1, 0.02, 0.02),
    "outlet_pressure": (7.4, 0.4, 0.0, 0.06),
    "current": (31.0, 2.0, 0.2, 0.3),
    "speed": (48.0, 1.5, 0.0, 0.2),
    "vibration": (2.8, 0.25, 0.0, 0.06),
    "motor_temp": (64.0, 2.0, 1.5, 0.3),
    "bearing_temp": (52.0, 1.5, 1.5, 0.3),
}
# In degrees. That is within the sensor's usual range, so only the other sensors give it away.
FAULT = 2.0
DAYS = 500
# Each share's response to the market, and its own daily volatility before and after half time.
SHARES = {
    "BANK": (1.3, 0.010, 0.010),
    "FOOD": (0.5, 0.004, 0.020),
    "MINE": (1.1, 0.018, 0.018),
    "TECH": (1.5, 0.014, 0.014),
    "WATER": (0.4, 0.016, 0.004),
}


def machine_log() -> Rows:
    """A header and a row a minute. From row `FAULT_ROW`, counted from 1, `FAULTY` reads high."""
    rng = np.random.default_rng(0)
    level, *responses, noise = np.array([*SENSORS.values()]).T
    causes = lfilter([0.6], [1, -0.8], rng.normal(size=(ROUNDS, 2)), axis=0)
    readings = level + causes @ responses + noise * rng.normal(size=(ROUNDS, len(SENSORS)))
    readings[FAULT_ROW - 1 :, [*SENSORS].index(FAULTY)] += FAULT
    cells = np.char.mod("%.3f", readings)
    cells.flat[rng.choice(cells.size, GAPS, replace=False)] = ""
    times = np.datetime64("2025-03-03T06:00") + np.arange(ROUNDS).astype("timedelta64[m]")
    return [["time", *SENSORS], *np.column_stack([times.astype(str), cells]).tolist()]


def prices() -> Rows:
    """A header and a row each weekday. The calmest share is FOOD at first, and then WATER."""
    rng = np.random.default_rng(1)
    response, *volatilities = np.array([*SHARES.values()]).T
    own = np.repeat(volatilities, DAYS // 2, axis=0) * rng.normal(size=(DAYS, len(SHARES)))
    returns = 0.008 * rng.normal(size=(DAYS, 1)) * response + own
    cells = np.char.mod("%.2f", 100 * np.exp(returns.cumsum(axis=0)))
    dates = np.busday_offset(np.array(["2023-01-02"], "datetime64[D]"), np.arange(DAYS))
    return [["date", *SHARES], *np.column_stack([dates.astype(str), cells]).tolist()]
