"""Time reading a file of 1.2 million firm-years and measuring the 17 corporate moments, beside the first release.

Run it as `python benchmarks/reading.py speed`.
"""

import json
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from release import in_checkout, in_release

from momentmap.data import read_panel
from momentmap.moments import corporate_recipe

ROWS, YEARS = 1_200_000, 10
COLUMNS = ["investment", "profit", "issuance", "leverage", "q", "dividend", "sales"]


def main() -> None:
    frame = firm_years()
    with TemporaryDirectory() as folder:
        files = {"CSV": Path(folder, "panel.csv"), "Parquet": Path(folder, "panel.parquet")}
        pyarrow.csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), files["CSV"])
        frame.to_parquet(files["Parquet"], index=False)
        for kind, file in files.items():
            old, new = (run(__file__, "once", file) for run in (in_release, in_checkout))
            gap = np.abs(np.divide(new["values"], old["values"]) - 1).max()
            ratio = (old["read"] + old["measure"]) / (new["read"] + new["measure"])
            print(
                f"{kind}, {ROWS:,} rows: read in {new['read']:.1f} s and measured in {new['measure']:.1f} s of CPU; "
                f"the first release {old['read']:.1f} s and {old['measure']:.1f} s, {ratio:.2f} times as long. Moments "
                f"differ by at most {gap:.0e}"
            )


def firm_years() -> pd.DataFrame:
    """Shuffled, with some values missing."""
    generator = np.random.default_rng(0)
    firm = np.arange(ROWS) // YEARS
    year = generator.integers(1970, 2010, ROWS // YEARS)[firm] + np.arange(ROWS) % YEARS
    values = generator.lognormal(-1, 1, (len(COLUMNS), ROWS)).round(6)
    values[generator.random(values.shape) < 0.03] = np.nan
    frame = pd.DataFrame({"firm": firm, "year": year, **dict(zip(COLUMNS, values, strict=True))})
    return frame.assign(issuance=frame["issuance"] - 0.5).round(6).sample(frac=1, random_state=0)


def once(file: str) -> None:
    start = time.process_time()
    panel = read_panel(file, unit="firm", time="year", screens={"from 1972": "time >= 1972"}).panel
    read = time.process_time()
    targets = corporate_recipe(winsorise={"iqr": 5}, within=True, year_effects=True).targets(panel)
    print(json.dumps({"read": read - start, "measure": time.process_time() - read, "values": list(targets.values)}))


if __name__ == "__main__":
    once(sys.argv[2]) if sys.argv[1:2] == ["once"] else main()
