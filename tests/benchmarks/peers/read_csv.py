"""Prints how long this environment's pandas takes to read a file."""

import json
import sys
import timeit

import pandas as pd

if __name__ == "__main__":
    seconds = min(timeit.repeat(lambda: pd.read_csv(sys.argv[1]), number=1, repeat=2))
    print(json.dumps({"version": pd.__version__, "seconds": seconds}))
