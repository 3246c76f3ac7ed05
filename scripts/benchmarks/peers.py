"""The benchmark's peers: the same simulations, as a competent user would write them without mcdist.

A peer takes (model name, particles, steps) and returns a function from (seed, runs) to each run's
average of the first variable, and its antithetic difference.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

Peer = Callable[[int, int], tuple[np.ndarray, np.ndarray]]

# Per model: the number of variables, and the size of the additive noise (None: the noise is x dW).
SHAPES = {
    "ornstein-uhlenbeck": (1, math.sqrt(0.5)),
    "polynomial-drift": (1, None),
    "plane-rotator": (1, 0.5),
    "viscous-burgers": (1, 0.25),
    "neurons": (2, 0.5),
    "pairs-exp": (1, 0.5),
    "pairs-sqrt": (1, 0.5),
    "jumps": (1, 0.5),
    "default-contagion": (1, 1.0),
}


def start(model: str, normal: Callable[[], Any], full: Callable[[float], Any]) -> Any:
    if model == "plane-rotator":
        return math.pi / 4 + 3 * math.pi / 4 * normal()
    return normal() if model.startswith("pairs") else full(0.0 if model == "viscous-burgers" else 1.0)


def array_drift(xp: Any, model: str, state: Any, share_above: Callable[[Any], Any]) -> list[Any]:
    """For NumPy and JAX alike; particles are on the last axis."""

    def mean(values: Any) -> Any:
        return values.mean(axis=-1, keepdims=True)

    x = state[0]
    if model == "ornstein-uhlenbeck":
        return [-0.5 * x + 0.8 * mean(x)]
    if model == "polynomial-drift":
        return [(2 - mean(x * x)) * x + mean(x)]
    if model == "plane-rotator":
        sin, cos = xp.sin(x), xp.cos(x)
        return [cos * mean(sin) - sin * (mean(cos) + 1)]
    if model == "viscous-burgers":
        return [share_above(x)]
    y, rate = state[1], xp.tanh(x)
    return [rate - x - y + 0.5 * mean(rate), xp.exp(-x * x) - y + 0.3 * mean(y)]


def _numpy_share_above(x: np.ndarray) -> np.ndarray:
    count = x.shape[-1]
    order = np.argsort(x, axis=-1)
    ordered = np.take_along_axis(x, order, axis=-1)
    below = np.broadcast_to(np.arange(count), x.shape)
    tied = ordered[:, 1:] == ordered[:, :-1]
    if tied.any():
        below = below.copy()
        below[:, 1:][tied] = 0
        below = np.maximum.accumulate(below, axis=-1)
    share = np.empty_like(x)
    np.put_along_axis(share, order, (count - below) / count, axis=-1)
    return share


def numpy_peer(model: str, particles: int, steps: int) -> Peer:
    (dimension, sigma), h = SHAPES[model], 1 / steps

    def block(rng: np.random.Generator, runs: int) -> np.ndarray:
        shape = (dimension, runs, particles)
        whole = start(model, lambda: rng.standard_normal(shape), lambda value: np.full(shape, value))
        halves = whole.reshape(dimension, 2 * runs, -1).copy()
        noise = np.empty(shape)
        for _ in range(steps):
            rng.standard_normal(out=noise)
            noise *= math.sqrt(h) * (sigma or 1)
            for state in (whole, halves):
                drifts = array_drift(np, model, state, _numpy_share_above)
                for x, drift, increment in zip(state, drifts, noise.reshape(state.shape), strict=True):
                    x += h * drift + (increment if sigma else x * increment)
        value = whole[0].mean(axis=1)
        return np.array([value, value - halves[0].reshape(runs, -1).mean(axis=1)])

    def sample(seed: int, runs: int) -> tuple[np.ndarray, np.ndarray]:
        rng, size = np.random.Generator(np.random.SFC64(seed)), max(1, 32_000 // particles)
        value, difference = np.hstack([block(rng, min(size, runs - first)) for first in range(0, runs, size)])
        return value, difference

    return sample


jit = numba.njit(fastmath=True, error_model="numpy")


@jit
def _ornstein_uhlenbeck(x: Any, _y: Any, dw: Any, _dv: Any, _a: Any, _b: Any, h: float) -> None:
    mean = 0.0
    for i in range(len(x)):
        mean += x[i]
    mean /= len(x)
    for i in range(len(x)):
        x[i] += (-0.5 * x[i] + 0.8 * mean) * h + dw[i]


@jit
def _polynomial_drift(x: Any, _y: Any, dw: Any, _dv: Any, _a: Any, _b: Any, h: float) -> None:
    first = second = 0.0
    for i in range(len(x)):
        first += x[i]
        second += x[i] * x[i]
    first, second = first / len(x), second / len(x)
    for i in range(len(x)):
        x[i] += ((2 - second) * x[i] + first) * h + x[i] * dw[i]


@jit
def _plane_rotator(x: Any, _y: Any, dw: Any, _dv: Any, sin: Any, cos: Any, h: float) -> None:
    for i in range(len(x)):
        sin[i], cos[i] = math.sin(x[i]), math.cos(x[i])
    mean_sin, mean_cos = sin.mean(), cos.mean()
    for i in range(len(x)):
        x[i] += (cos[i] * mean_sin - sin[i] * (mean_cos + 1)) * h + dw[i]


@jit
def _viscous_burgers(x: Any, _y: Any, dw: Any, _dv: Any, share: Any, _b: Any, h: float) -> None:
    # At a few hundred particles this vectorised count beats Numba's argsort.
    for i in range(len(x)):
        above = 0
        for j in range(len(x)):
            above += x[j] >= x[i]
        share[i] = above / len(x)
    for i in range(len(x)):
        x[i] += share[i] * h + dw[i]


@jit
def _neurons(x: Any, y: Any, dw: Any, dv: Any, rate: Any, _b: Any, h: float) -> None:
    for i in range(len(x)):
        rate[i] = math.tanh(x[i])
    mean_rate, mean_y = rate.mean(), y.mean()
    for i in range(len(x)):
        drift_y = math.exp(-x[i] * x[i]) - y[i] + 0.3 * mean_y
        x[i] += (rate[i] - x[i] - y[i] + 0.5 * mean_rate) * h + dw[i]
        y[i] += drift_y * h + dv[i]


def _pairwise(kernel: Callable[[float], float]) -> Any:
    kernel = jit(kernel)

    @jit
    def step(x: Any, _y: Any, dw: Any, _dv: Any, drift: Any, _b: Any, h: float) -> None:
        for i in range(len(x)):
            total = 0.0
            for j in range(len(x)):
                total += kernel(x[j] - x[i])
            drift[i] = total / len(x)
        for i in range(len(x)):
            x[i] += drift[i] * h + dw[i]

    return step


@jit
def _jumps(x: Any, _y: Any, dw: Any, u: Any, _a: Any, _b: Any, h: float) -> None:
    mean = x.mean()
    for i in range(len(x)):
        expected, count = (1 + x[i] * x[i]) * h, 0
        # Most uniforms rule out a jump at once.
        if u[i] < expected:
            mass = math.exp(-expected)
            excess = 1 - mass - u[i]
            while excess > 0 and count < 100:
                count += 1
                mass *= expected / count
                excess -= mass
        x[i] += (mean - 2 * x[i]) * h + dw[i] + 0.3 * count


@jit
def _default_contagion(x: Any, alive: Any, dw: Any, u: Any, _a: Any, _b: Any, h: float) -> None:
    deaths = 0
    for i in range(len(x)):
        if alive[i]:
            end = x[i] + dw[i]
            if end <= 0 or u[i] < math.exp(-2 * x[i] * end / h):
                end, alive[i] = 0.0, 0.0
                deaths += 1
            x[i] = end
    for i in range(len(x)):
        x[i] = max(x[i] - 0.5 * deaths / len(x), 0.0)


# These take a uniform for each particle and step, which the half systems share.
WITH_EVENTS = {"jumps": _jumps, "default-contagion": _default_contagion}
_NUMBA_STEPS = {
    **WITH_EVENTS,
    "ornstein-uhlenbeck": _ornstein_uhlenbeck,
    "polynomial-drift": _polynomial_drift,
    "plane-rotator": _plane_rotator,
    "viscous-burgers": _viscous_burgers,
    "neurons": _neurons,
    "pairs-exp": _pairwise(lambda d: (1 + d) * math.exp(-d * d)),
    "pairs-sqrt": _pairwise(lambda d: (1 + d) / math.sqrt(1 + d * d)),
}


def numba_peer(model: str, particles: int, steps: int) -> Peer:
    (dimension, sigma), h, step, half = SHAPES[model], 1 / steps, _NUMBA_STEPS[model], particles // 2
    scale, has_events = math.sqrt(h) * (sigma or 1), model in WITH_EVENTS
    mean = start(model, lambda: 0.0, float)
    std = start(model, lambda: 1.0, float) - mean

    @jit
    def simulate(rng: np.random.Generator, runs: int) -> tuple[np.ndarray, np.ndarray]:
        value, difference = np.empty(runs), np.empty(runs)
        x, dw, dv = np.empty(particles), np.empty(particles), np.empty(particles)
        a, b = np.empty(particles), np.empty(particles)
        for run in range(runs):
            for i in range(particles):
                x[i] = mean + std * rng.standard_normal() if std else mean
            y, u, v = x.copy(), x.copy(), x.copy()
            for _ in range(steps):
                for i in range(particles):
                    dw[i] = scale * rng.standard_normal()
                if dimension == 2:
                    for i in range(particles):
                        dv[i] = scale * rng.standard_normal()
                if has_events:
                    for i in range(particles):
                        dv[i] = rng.random()
                step(x, y, dw, dv, a, b, h)
                step(u[:half], v[:half], dw[:half], dv[:half], a[:half], b[:half], h)
                step(u[half:], v[half:], dw[half:], dv[half:], a[half:], b[half:], h)
            value[run], difference[run] = x.mean(), x.mean() - u.mean()
        return value, difference

    return lambda seed, runs: simulate(np.random.Generator(np.random.SFC64(seed)), runs)


def _jax_peer(model: str, particles: int, integrate: Callable[..., Any]) -> Peer:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    dimension, sigma = SHAPES[model]
    shape = (dimension, particles)

    def share_above(x: Any) -> Any:
        return (x[..., None, :] >= x[..., :, None]).mean(axis=-1, dtype=float)

    # A state is (whole or halves, variable, particle).
    def drift(state: Any) -> Any:
        systems = (state[0], state[1].reshape(dimension, 2, -1))
        return jnp.stack([jnp.stack(array_drift(jnp, model, s, share_above)).reshape(shape) for s in systems])

    def run(key: Any) -> Any:
        start_key, noise_key = jax.random.split(key)
        x = start(model, lambda: jax.random.normal(start_key, shape), lambda value: jnp.full(shape, value, float))
        end = integrate(drift, lambda state: sigma or state, jnp.stack([x, x]), noise_key)
        return end[0, 0].mean(), end[0, 0].mean() - end[1, 0].mean()

    block = jax.jit(jax.vmap(run))

    def sample(seed: int, runs: int) -> tuple[np.ndarray, np.ndarray]:
        keys = jax.random.split(jax.random.key(seed), (math.ceil(runs / 64), 64))
        value, difference = np.hstack([np.array(block(row)) for row in keys])
        return value, difference

    return sample


def jax_peer(model: str, particles: int, steps: int) -> Peer:
    import jax

    def integrate(drift: Any, diffusion: Any, state: Any, key: Any) -> Any:
        def step(state: Any, key: Any) -> Any:
            noise = jax.random.normal(key, state.shape[1:]) / math.sqrt(steps)
            return state + drift(state) / steps + diffusion(state) * noise, None

        return jax.lax.scan(step, state, jax.random.split(key, steps))[0]

    return _jax_peer(model, particles, integrate)


def diffrax_peer(model: str, particles: int, steps: int) -> Peer:
    import diffrax

    class SharedNoise(diffrax.AbstractTerm):
        """Diagonal noise that the whole system and its halves both feel."""

        diffusion: Any
        path: Any

        def vf(self, _t: Any, state: Any, _args: Any) -> Any:
            return self.diffusion(state) + 0 * state

        def contr(self, t0: Any, t1: Any, **options: Any) -> Any:
            return self.path.evaluate(t0, t1, **options)

        def prod(self, field: Any, control: Any) -> Any:
            return field * control

    def integrate(drift: Any, diffusion: Any, state: Any, key: Any) -> Any:
        noise = SharedNoise(diffusion, diffrax.UnsafeBrownianPath(state.shape[1:], key))
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda _t, y, _args: drift(y)), noise)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0.0, 1.0, 1 / steps, state, **options).ys[0]

    return _jax_peer(model, particles, integrate)


PEERS = {"NumPy": numpy_peer, "Numba": numba_peer, "JAX": jax_peer, "diffrax": diffrax_peer}
