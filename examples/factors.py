"""From a raw table with string columns to the few factors that matter. The rents are simulated."""

import numpy as np
import pandas as pd

from sklearn_bilevel import BilevelLpRegressor

rng = np.random.default_rng(0)
flats = pd.DataFrame(
    {
        "district": rng.choice(["harbour", "old town", "hills", "suburb"], 600),
        "heating": rng.choice(["gas", "heat pump", "stove", None], 600),
        "agent": rng.choice([f"agent {number}" for number in range(25)], 600),
        "listed": rng.choice(["spring", "summer", "autumn", "winter"], 600),
        "area": rng.uniform(25, 140, 600),
        "photos": rng.poisson(8, 600),
    }
)
premium = flats["district"].map({"harbour": 250, "old town": 150, "hills": 0, "suburb": -200})
rent = 300 + 9 * flats["area"] + premium - 180 * (flats["heating"] == "stove")
rent += rng.normal(0, 120, 600)

model = BilevelLpRegressor(categorical_features="from_dtype", standardize=True, p=0.5, rule="1se")
effects = pd.Series(model.fit(flats, rent).coef_, model.coef_names_)
print(effects[effects != 0].round(1).to_string())
