"""The two ways to get a learner: a new one, or a saved one."""

import os
import secrets
from collections.abc import Iterable
from typing import Any, Literal

from sweep.messages.errors import InputError
from sweep.online import rules
from sweep.online.arms import ArmNames
from sweep.online.decisions import Arm
from sweep.online.joiner import Joiner
from sweep.online.journal import read_with_journal
from sweep.online.learner import Learner
from sweep.online.options import OPTIONS, options_of
from sweep.online.run import Run
from sweep.spec.axes import MAX_K, MAX_SEED, MAX_T, whole_number
from sweep.spec.problems import KeyProblem, about
from sweep.spec.settings import parameters_of

FIXED = ("arms", "values", "scale", "context")


def learner(
    name: str | type,
    K: int | None = None,
    T: int | None = None,
    seed: int | Literal["random"] = 0,
    *,
    plugins: rules.Plugins = (),
    **params: Any,
) -> Learner:
    """Make a learner: a bandit algorithm that serves requests.

    Args:
        name: The algorithm's name, as `sweep list` shows it, or a plug-in's class.
        K: The number of arms, which are then named 0 to K − 1. Or give `arms`.
        T: About how many decisions are to come. It tunes the defaults, and a learner may go on past it.
        seed: The seed of its draws, or "random". Give each copy of a service its own.
        plugins: The files or classes that define a plug-in.
        **params: The algorithm's parameters, with one value each, and the options below. A parameter wins
            over an option of the same name. In expressions, Q1, Q2 and Q11 are the largest that are possible,
            unless they are given here too.

    Other Parameters:
        arms (list): The arms' names, as text or whole numbers.
        context (dict): What is known before each decision: for each column, its categories or the range of
            its usual numbers, as in {"device": ["mobile", "desktop"], "age": [18, 90]}. Or a Polars frame of
            past contexts, to learn those from. A rule that reads no context only logs it.
        values (str): Whether a value is a "loss", the default, or a "reward".
        scale (list): The least and the greatest value. The default is [0, 1].
        outside (str): "clip" or "refuse" a value outside the scale. It clips if `scale` is given.
        explore (float): The share of decisions that are drawn uniformly. The default is 0.
        floors (dict): The least share of the decisions for some arms, as in {"control": 0.1}.
        draws (int): Estimate a sampler's probability from this many samples, or with 0 state none. By
            default a built-in sampler's is integrated, which is quicker, and any other's takes 1,000.
        max_pending (int): Past this many decisions without an outcome, the oldest expires.
        max_age (float): A decision also expires after this many seconds, or this `timedelta`.
        expire_to (float): The value that an expired decision is learned with. By default it is not learned.
        order (str): Learn outcomes in the order of their "decision", the default, or of their "arrival".
        max_log (int): The rows that the log keeps until it is drained.

    Returns:
        A learner that has learned nothing yet. Its rule is compiled, so no request waits for that.

    Raises:
        InputError: If a name, a parameter or an option cannot be used.

    Examples:
        >>> import sweep
        >>> clicks = {"values": "reward", "max_age": 3600, "expire_to": 0}
        >>> sweep.learner("thompson", arms=["red", "green"], **clicks).decide().arm in ("red", "green")
        True
    """
    try:
        algorithm, params = rules.with_its_bases(rules.find(name, plugins), params, plugins)
        rule = rules.rule_of(algorithm)
        own = tuple(key for key in ("arms", *OPTIONS) if key not in parameters_of(rule))
        written = {key: params[key] for key in own if key in params}
        arms, options = _arms(K, written.pop("arms", None)), options_of(written, rule)
        with about("T"):
            T = None if T is None else whole_number(T, 2, MAX_T)
        seed = _seed(seed)
        values = rules.params_of(rule, params, len(arms.names), T, own)
        floors = options.floors_of(arms.names)
    except KeyProblem as problem:
        raise InputError(f"{getattr(name, '__name__', name)}: {problem.place[0]}: {problem}") from None
    run = Run(rule, values, len(arms.names), T, seed, options.explore, options.features_for(rule))
    run.floors[:] = floors
    return Learner(algorithm, Joiner(run, arms, options))


def _seed(seed: Any) -> int:
    with about("seed"):
        if isinstance(seed, str) and seed == "random":
            return secrets.randbelow(MAX_SEED + 1)
        return whole_number(seed, 0, MAX_SEED)


def _arms(K: Any, names: Iterable[Arm] | None) -> ArmNames:
    if K is not None:
        with about("K"):
            K = whole_number(K, 2, MAX_K)
    with about("arms"):
        if names is None and K is None:
            raise ValueError('name them, as in arms=["fast", "cheap"], or give their number as K.')
        arms = ArmNames(range(K) if names is None else names)
        if K not in (None, len(arms.names)):
            raise ValueError(f"there are {len(arms.names)}, but K is {K}. Leave K out.")
    return arms


def load_learner(
    path: str | os.PathLike[str],
    *,
    seed: int | Literal["random"] | None = None,
    plugins: rules.Plugins = (),
    **options: Any,
) -> Learner:
    """Load a learner that `Learner.save`, `sweep advise` or `sweep serve` wrote. No code of the file is run.

    Args:
        path: The JSON file.
        seed: A new seed for its draws, or "random". With none, it has the future that it had when it was
            saved, so copies of one file all draw alike.
        plugins: The files or classes that define its algorithm, if that is a plug-in.
        **options: Options of `sweep.learner` that replace the saved ones. `arms`, `context`, `values` and
            `scale` cannot be changed.

    Returns:
        The learner, with its pending decisions and its log. If the file has a server's journal beside it,
        the learner includes all that the server has acknowledged.

    Raises:
        InputError: If the file is missing, damaged or of a newer version, or an option cannot be used.
    """
    restored = Learner.__new__(Learner)
    try:
        for key in options.keys() & FIXED:
            raise KeyProblem("what it has learned depends on this, so it cannot be changed.", key)
        saved, changes = read_with_journal(path)
        algorithm = rules.find_saved(saved["algorithm"], saved["plugin"], plugins)
        algorithm = rules.with_its_bases(algorithm, saved["params"], plugins)[0]
        if (needed := saved.get("plugin_bases", [])) != rules.plugin_bases(algorithm):
            raise ValueError(f"of its bases, `plugins` must define just these: {', '.join(needed) or 'none'}")
        if changes:  # under the options that they were made with
            restored._restore(algorithm, saved)
            restored._joiner.redo(changes)
            saved = restored._snapshot()[0]
        saved["options"] |= options
        restored._restore(algorithm, saved)
        if seed is not None:
            restored._run.reseed(_seed(seed))
    except KeyProblem as problem:
        raise InputError(f"{path} cannot be loaded as a learner: {problem.place[0]}: {problem}") from None
    except KeyError as error:
        raise InputError(f"{path} cannot be loaded as a learner: it has no {error}") from None
    except (OSError, ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} cannot be loaded as a learner: {error}") from None
    return restored
