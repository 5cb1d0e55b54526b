"""A program for tests, which imports little so that it starts quickly. Its state relaxes towards sin t.

It notes each call in a diary. A fault is Python code that it runs at its end, for the particle 1.
"""

import math
import os
import struct
import sys


def relaxed(x, start, end, rate):
    return math.sin(end) + (x - math.sin(start)) * math.exp(-rate * (end - start))


if __name__ == "__main__":
    given, wanted, start, end, particle, member, rate, diary, fault = sys.argv[1:]
    with open(diary, "a") as file:  # noqa: PTH123
        file.write(f"{start}\t{end}\t{particle}\t{member}\t{rate}\t{os.getcwd()}\n")  # noqa: PTH109
    with open(given, "rb") as file:  # noqa: PTH123
        header = file.read(128)
        state = [x for (x,) in struct.iter_unpack("d", file.read())]
    state = [relaxed(x, float(start), float(end), float(rate)) for x in state]
    with open(wanted, "wb") as file:  # noqa: PTH123
        file.write(header + struct.pack(f"{len(state)}d", *state))
    if particle == "1":
        exec(fault)
