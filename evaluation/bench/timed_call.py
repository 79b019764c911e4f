"""Times one call with whichever seclm_torch is on the path, so it uses only what every release has.

python timed_call.py ARRAYS.pt FUNCTION OPTIONS_JSON THREADS REPEATS
"""

import json
import sys
import timeit

import torch

import seclm_torch as seclm


def main(path: str, function: str, options: str, threads: str, repeats: str) -> None:
    torch.set_num_threads(int(threads))
    arrays, solutions = torch.load(path, weights_only=True), list[seclm.Solution]()

    def call() -> None:
        solutions[:] = [getattr(seclm, function)(*arrays, **json.loads(options))]

    seconds = min(timeit.repeat(call, number=1, repeat=1 + int(repeats))[1:]) / len(arrays[0])
    print(json.dumps({"seconds": seconds, "value": float(solutions[0].rates.secrecy_sum.double().mean())}))


if __name__ == "__main__":
    main(*sys.argv[1:])
