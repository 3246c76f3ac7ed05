"""Time-stepping schemes. Each is one file, which says how the drift and the Brownian motions move a particle."""

from mcdist.model.schemes import euler, milstein, split_step, tamed, weak2
from mcdist.model.schemes.scheme import Scheme

SCHEMES = {
    "euler": Scheme(1, euler.move, euler.drift_time),
    "tamed": Scheme(1, tamed.move, tamed.drift_time),
    "milstein": Scheme(1, milstein.move),
    "weak2": Scheme(2, weak2.move),
    "split-step": Scheme(1, split_step.move),
}
