"""Learn from one of the recorded data sets: `python benchmarks/from_data.py NAME`."""

import json
import sys

import datasets

import certcbf

if __name__ == "__main__":
    problem = getattr(datasets, sys.argv[1])()
    print(json.dumps([len(problem.plant.records.states), certcbf.learn(problem).volume]))
