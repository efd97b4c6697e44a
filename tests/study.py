"""A campaign whose solver prints y = k a + b² and z = a b, whose moments are known."""

from pathlib import Path

import numpy as np

from rpce_loop.campaign.store.file import read_record

A = 'a = { distribution = "uniform", min = 0, max = 2 }'
B = 'b = { distribution = "uniform", min = 1, max = 3 }'
Y = "y = { pattern = 'y = (\\S+)' }"
Z = "z = { pattern = 'z = (\\S+)' }"
V = 'v = { file = "v.txt", column = "v", over = "t" }'
U = 'u = { file = "v.txt", column = "u", curve = true }'
TEXT = f"""[inputs]
{A}
{B}
k = 1
[outputs]
{Y}
[simulator]
command = "sh deck.sh {{{{campaign_dir}}}}"
templates = ["deck.sh"]
[design]
initial = 12
batch = 4
max_runs = 12
[surrogate]
method = "lars"
[execution]
parallel = 4
"""
DECK = """echo "{{a}} {{b}} {{k}}" >> "$1/calls.log"
while [ -e "$1/hold" ]; do sleep 0.05; done
awk 'BEGIN { printf "y = %.17g\\nz = %.17g\\n", {{k}} * {{a}} + {{b}} ^ 2, {{a}} * {{b}} }'
"""
# v = k a t + b and u = a b t, at 11 times from 0 to 1, or at 6 if the file short.RUN exists.
CURVE_DECK = """last=10; [ -e "$1/short.{{run}}" ] && last=5
awk -v last=$last 'BEGIN { print "t v u"; for (i = 0; i <= last; i++) { t = i / 10
    printf "%g %.17g %.17g\\n", t, {{k}} * {{a}} * t + {{b}}, {{a}} * {{b}} * t } }' > v.txt
"""


def write_study(bench):
    bench.write("c.toml", TEXT)
    bench.write("deck.sh", DECK)


def write_curve_study(bench):
    bench.write("c.toml", TEXT.replace(Y, f"{Y}\n{V}"))
    bench.write("deck.sh", DECK + CURVE_DECK)


def moments(a=(0, 2), b=(1, 3), k=1):
    """The mean and the standard deviation of y, for uniform a and b."""
    low, high = b
    square, fourth = (
        (high ** (n + 1) - low ** (n + 1)) / ((n + 1) * (high - low)) if high > low else low**n
        for n in (2, 4)
    )
    return k * np.mean(a) + square, np.sqrt((k * np.ptp(a)) ** 2 / 12 + fourth - square**2)


def answer(bench, name="y"):
    figures = bench.json("status", "c.h5")["outputs"][name]
    return figures["mean"], figures["std"]


def stored(path="c.h5"):
    """The record, and each of its columns by name."""
    record = read_record(Path(path))
    names = [*record.study.input_names, *record.study.output_names]
    return record, dict(zip(names, np.c_[record.x(), record.y()].T, strict=True))
