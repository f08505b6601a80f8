"""The measured 50 % line of basis pursuit against the Donoho-Tanner curve, at n = 500.

The exit status is 1 if they lie more than 0.03 apart anywhere.
"""

import sys

import numpy as np

import csimage as cs

N, TRIALS, ALLOWED = 500, 30, 0.03
MAX_ITER = 1000  # a success takes a few hundred iterations; a failure would take thousands


def measured_threshold(delta: float, seed: int) -> float:
    """Return the crossing in a window around the curve, or NaN if there is none."""
    rhos = cs.theory.donoho_tanner(delta) + np.linspace(-0.06, 0.06, 4)
    diagram = cs.theory.phase_transition(
        N, deltas=[delta], rhos=rhos, trials=TRIALS, seed=seed, max_iter=MAX_ITER
    )
    return float(diagram.threshold()[0])


def main() -> int:
    print("| m/n | Donoho-Tanner | measured | difference |\n|---|---|---|---|")
    gaps = []
    for seed, delta in enumerate([0.1, 0.25, 0.5, 0.75]):
        curve, measured = cs.theory.donoho_tanner(delta), measured_threshold(delta, seed)
        gaps.append(measured - curve)
        print(f"| {delta} | {curve:.3f} | {measured:.3f} | {gaps[-1]:+.3f} |", flush=True)
    return int(not all(abs(gap) <= ALLOWED for gap in gaps))


if __name__ == "__main__":
    sys.exit(main())
