"""The simulator's Wi-Fi beside real processes on ns-3's. Run as root: python -m benchmarks.sim_wifi [CASE...]

The cases are those of benchmarks/wifi.py. Both times are the source's own, from the first receiver's answer to the last
receipt, so they leave out the start of the process. It fails if a simulated time is off by more than 10%.
"""

import argparse
import statistics
import sys

from benchmarks import wifi
from benchmarks.sim_accuracy import TIME_LIMIT
from pncd.lab.sim.wifi_scenario import simulate
from pncd.protocol.options import SendOptions
from pncd.service.results import Setting


def simulated_seconds(case, seed):
    setting = Setting(size=case.size, generation_size=SendOptions().generation_size)
    transfer = simulate(case.topology, setting, case.radio, seed=seed).nodes[0].transfer
    if transfer.state != "done":
        sys.exit(f"the simulation of '{case.title}' failed: {transfer.detail}")
    return transfer.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments, errors = wifi.parse(parser), []
    print("| Network | On ns-3 | Simulated |\n|---|---:|---:|")
    for case in arguments.cases:
        real = wifi.median_run(case, wifi.prepare_pncd, arguments.runs).record["transfer"]["seconds"]
        simulated = statistics.median(simulated_seconds(case, seed) for seed in range(arguments.runs))
        errors.append(simulated / real - 1)
        print(f"| {case.title} | {real:.2f} s | {simulated:.2f} s ({errors[-1]:+.1%}) |", flush=True)
    sys.exit(0 if max(map(abs, errors)) <= TIME_LIMIT else "a figure is past its limit")


if __name__ == "__main__":
    main()
