"""EW-IDNC's selection: the fast code against the literal paper, and the greedy search against the exact.

    python -m benchmarks.selection [--runs N]

The literal version scores every vertex, as Algorithm 2 does; "remembering" is the same with repeated scores
looked up. Both run on floats, their quicker way. All three start each GOP with no probabilities cached.
"""

import argparse
import time

from layercast.lab.simulator import Point, Setting, sweep
from layercast_sender.schedulers import SchedulerSpec
from layercast_sender.schedulers.idnc.completion import prospects
from layercast_sender.schedulers.idnc.exact import extend_exactly
from layercast_sender.schedulers.idnc.windows import EwIdnc, Window, wanted_windows
from testkit import literal_paper
from testkit.idnc_states import states_met, view_of

THRESHOLDS = (0.2, 0.65, 0.95)
TIMED_RUNS = 20


def speed(threshold):
    """Seconds a decision: literal, remembering and fast. They take turns, to meet the same machine."""
    scheduler, slots = EwIdnc(threshold), Setting().slots
    states = states_met(scheduler, Setting(), TIMED_RUNS)
    remembering = literal_paper.remembering_greedy_clique
    jobs = [
        (states, lambda state: literal_paper.ew_idnc(state, threshold)),
        (states, lambda state: literal_paper.ew_idnc(state, threshold, remembering)),
        ([view_of(state) for state in states], scheduler.next_packet),
    ]
    seconds = [0.0] * len(jobs)
    for start in range(0, len(states), slots):
        for place, (inputs, decide) in enumerate(jobs):
            literal_paper.completion.cache_clear()
            prospects.cache_clear()
            began = time.process_time()
            for each in inputs[start : start + slots]:
                decide(each)
            seconds[place] += time.process_time() - began
    return [total / len(states) for total in seconds]


def share_of_best_choices(threshold, runs):
    """How often the greedy XOR has the exact one's completion bound, in the window that EW-IDNC chose."""
    scheduler, equal = EwIdnc(threshold), 0
    states = states_met(scheduler, Setting(), runs)
    for view in map(view_of, states):
        greedy = scheduler.choose_window(view, wanted_windows(view))
        exact = Window(view.held, view, greedy.packets.bit_length(), extend_exactly)
        equal += greedy.log_completion(greedy.select()) >= exact.log_completion(exact.select()) - 1e-12
    return equal / len(states)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000, help="GOPs for greedy against exact")
    runs = parser.parse_args().runs
    print("15 receivers, 25 slots\n\nthreshold  fast ms  literal ms  ratio  remembering ms  ratio")
    for threshold in THRESHOLDS:
        *slow, fast = speed(threshold)
        cells = [f"{seconds * 1e3:10.2f}  {seconds / fast:5.0f}" for seconds in slow]
        print(f"{threshold:9}  {fast * 1e3:7.3f}  {'      '.join(cells)}")
    print("\nthreshold  greedy mean / min  exact mean / min  slots where greedy is as good")
    for threshold in THRESHOLDS:
        specs = [SchedulerSpec(name="ew-idnc", threshold=threshold, selection=s) for s in ("greedy", "exact")]
        results = sweep([Point(Setting(), spec) for spec in specs], runs=runs, seed=1)
        cells = [f"{r.summary.mean_layers_pct:10.1f} / {r.summary.min_layers_pct:.1f}" for r in results]
        print(f"{threshold:9}  {' '.join(cells)}  {share_of_best_choices(threshold, min(runs, 200)):29.1%}")


if __name__ == "__main__":
    main()
