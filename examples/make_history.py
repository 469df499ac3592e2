"""Write history.csv: 140 simulated days of a drink's sales at two kiosks, for the README's `erd3ro plan`."""

from pathlib import Path

import numpy as np
import pandas as pd

WEEKDAYS, DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], 140


def history() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    weekday = np.resize(WEEKDAYS, DAYS)
    temperature, price = rng.integers(10, 31, DAYS), rng.uniform(2.5, 6.5, DAYS).round(1)
    crowd = 2 * temperature + 25 * np.isin(weekday, ["Sat", "Sun"])
    north = 170 + crowd - 28 * price + rng.normal(0, 8, DAYS)
    south = 120 + crowd / 2 - 18 * price + rng.normal(0, 6, DAYS)
    sales = {"north": north.round().astype(int), "south": south.round().astype(int)}
    return pd.DataFrame({"weekday": weekday, "temperature": temperature, "price": price, **sales})


if __name__ == "__main__":
    history().to_csv(Path(__file__).with_name("history.csv"), index=False, lineterminator="\n")
