"""The Rayleigh solver beside disba, and its analytic Jacobian beside central differences."""

import time

import disba
import numba
import numpy as np
from measure import cpu_seconds, report

from surfwave.forward.modal import kernels, phase_velocity
from surfwave.ground import Ground

FREQUENCY_HZ = np.linspace(5, 60, 40)
GROUNDS = 200


def random_grounds():
    """[ground, 4, layer]: five layers, half with a buried soft one, and half under a water table."""
    rng = np.random.default_rng(0)
    vs = np.sort(rng.uniform(120, 600, (GROUNDS, 5)))
    vs[::2, 1] = vs[::2, 0] * rng.uniform(0.6, 0.9, GROUNDS // 2)
    vp = vs * rng.uniform(1.7, 2.3, vs.shape)
    vp[: GROUNDS // 2, 2:] = 1500
    return np.stack([rng.uniform(1, 7, vs.shape), vp, vs, rng.uniform(1700, 2100, vs.shape)], axis=1)


def peer(ground, **step):
    try:
        return disba.PhaseDispersion(*ground / 1e3, **step)(1 / FREQUENCY_HZ[::-1]).velocity[::-1] * 1e3
    except disba.DispersionError:
        return FREQUENCY_HZ * np.nan


def ours(ground):
    return phase_velocity(*ground, FREQUENCY_HZ)


def roots(grounds):
    truth = [peer(ground, dc=1e-5) for ground in grounds]
    wrong, seconds = [], []
    for solve in (ours, peer):
        wrong.append(
            sum(not np.allclose(solve(g), c, rtol=5e-4) for g, c in zip(grounds, truth, strict=True))
        )
        seconds.append(cpu_seconds(lambda solve=solve: [solve(ground) for ground in grounds], laps=15))
    method = f"of {GROUNDS}, against disba at a step of 1 cm/s; at its default step it has {wrong[1]}"
    report("grounds with a wrong root", wrong[0], "", at_most=0, method=method)
    each_us = np.array(seconds) / GROUNDS * 1e6
    method = "{:.0f} against {:.0f} µs for 5 layers and 40 frequencies, one thread".format(*each_us)
    report("Rayleigh roots", seconds[1] / seconds[0], "times disba's speed", at_least=3, method=method)


def jacobian():
    vs = np.linspace(150, 500, 10)
    ground = Ground(np.geomspace(0.7, 4, 10), 2 * vs, vs, np.full(10, 1900.0))

    def differences():
        columns = []
        for step in 1e-3 * np.diag(vs):
            up, down = (
                phase_velocity(ground.thickness_m, 2 * moved, moved, ground.density_kgm3, FREQUENCY_HZ)
                for moved in (vs + step, vs - step)
            )
            columns.append((up - down) / (2 * step.sum()))
        return np.transpose(columns)

    def analytic():
        return kernels(ground, FREQUENCY_HZ).vs_at_fixed_poisson

    slow, fast = (
        cpu_seconds(lambda way=way: [way() for _ in range(20)], laps=15) for way in (differences, analytic)
    )
    method = f"10 layers, roots included; they differ by at most {abs(differences() - analytic()).max():.1g}"
    report(
        "analytic Jacobian", slow / fast, "times the speed of central differences", at_least=10, method=method
    )


def batch(grounds):
    many = np.tile(grounds, (50, 1, 1)).transpose(1, 0, 2)
    began = time.perf_counter()
    ours(many)
    rate = many.shape[1] / (time.perf_counter() - began)
    report("a batch", rate, "grounds a second", method=f"wall time, {numba.config.NUMBA_NUM_THREADS} threads")


if __name__ == "__main__":
    roots(random_grounds())
    jacobian()
    batch(random_grounds())
