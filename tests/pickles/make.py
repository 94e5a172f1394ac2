"""Store one of every public class, with the results that it gave: ``python make.py FILE``.

Run it under a release, and keep the file for good. Formats 1 to 6 are from the commits d892de1,
b65c8b4, e37cee1, 99dd9b5, ada7e27 and d1b3373. Each holds the objects of its own release's
function, and of the earlier ones.
"""

import copy
import pickle
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from dqaem import MFA, MixtureOfFactorAnalyzers, Schedule, fit, select_model
from dqaem.experiments import EXAMPLE, Protocol

METHODS = ("predict", "predict_proba", "transform", "score_samples", "bic", "aic")


def answers(model, frame, methods=METHODS):
    results = {method: np.asarray(getattr(model, method)(frame)) for method in methods}
    return results | {"sample": model.sample(5)[0], "covariances": model.covariances_}


def first_release(Y, start, schedule):
    frame = pd.DataFrame(Y, columns=["a", "b"])
    objects = {
        "model": start,
        "schedule": schedule,
        "fit": fit(Y, start, schedule, max_iter=8, keep_path=True),
        "runs": replace(EXAMPLE, max_iter=3).run(Y=Y, starts=[start])["DQAEM"],
        "unfitted": MixtureOfFactorAnalyzers(2, 0, n_init=3, random_state=1),
        "searched": MixtureOfFactorAnalyzers(3, random_state=0).fit(frame),
        "refined": MixtureOfFactorAnalyzers(3, start=start, schedule=schedule, random_state=0),
    }
    objects["refined"].fit(frame)
    results = {name: answers(objects[name], frame) for name in ("searched", "refined")}
    results["runs"] = np.array([objects["runs"].success, objects["runs"].iterations])
    return objects, results


def second_release(gappy, start, schedule):
    frame = pd.DataFrame(gappy, columns=["a", "b"])
    own = MFA(start.weights, start.means, start.loadings, [[0.1, 0.2], [0.3, 0.1], [0.2, 0.2]])
    estimator = MixtureOfFactorAnalyzers(2, 0, shared_noise=False, random_state=0)
    objects = {
        "own model": own,
        "own fit": fit(gappy, own, schedule, max_iter=8, keep_path=True),
        "own noise": estimator.fit(frame),
        "selection": select_model(frame, range(1, 5), [0, 1], random_state=0),
    }
    results = {
        "own noise": answers(estimator, frame, (*METHODS, "impute")),
        "selection": answers(objects["selection"].best, frame, (*METHODS, "impute")),
        "table": objects["selection"].table.to_dict("list"),
    }
    return objects, results


def third_release(gappy, selection):
    frame, numbered = pd.DataFrame(gappy, columns=["a", "b"]), pd.DataFrame(gappy, columns=[7, 3])
    sizes = selection.table.iloc[:, :4].itertuples(index=False, name=None)
    estimators = {size: selection.estimator(*size) for size in sizes}
    *_, last = estimators.values()
    objects = {
        "another size": last,
        "numbered columns": MixtureOfFactorAnalyzers(2, 0, random_state=0).fit(numbered),
    }
    results = {
        "sizes": {size: answers(each, frame) for size, each in estimators.items()},
        "numbered columns": objects["numbered columns"].predict_proba(numbered),
    }
    return objects, results


def fourth_release(gappy, selection):
    frame = pd.DataFrame(gappy, columns=["a", "b"])
    unfinished = selection.estimator(2, 0, True)
    objects = {
        "unfinished": unfinished,
        "cloned": clone(unfinished),
        "finished": copy.deepcopy(unfinished).fit(frame),
    }
    results = {name: answers(objects[name], frame) for name in ("unfinished", "finished")}
    return objects, results


def fifth_release(schedule):
    settings = {
        "means": [(-2, 0, 1), (2, 1, 0)],
        "rows_per_cluster": 20,
        "variance": 0.3,
        "n_factors": 1,
        "n_starts": 4,
        "start_means": 2.0,
        "start_loadings": 0.5,
        "start_noise": 0.1,
        "beads": 16,
        "max_iter": 30,
        "tolerance": 0.4,
        "seed": 7,
    }
    protocol = Protocol(**settings, schedule=schedule)
    rng = np.random.default_rng(5)
    cloud = rng.normal(size=(200, 7)) @ rng.normal(size=(7, 7))
    frame = pd.DataFrame(cloud, columns=list("abcdefg"))
    selection = select_model(frame, [1, 2], random_state=0)
    sizes = selection.table.iloc[:, :4].itertuples(index=False, name=None)
    objects = {"protocol": protocol, "one Gaussian": selection}
    results = {
        "settings": settings,
        "protocol's data": protocol.data(),
        "protocol's steps": {name: runs.iterations for name, runs in protocol.run().items()},
        "cloud": cloud,
        "cloud's table": selection.table.to_dict("list"),
        "cloud's sizes": {size: answers(selection.estimator(*size), frame) for size in sizes},
    }
    return objects, results


def sixth_release(Y, start):
    rng = np.random.default_rng(6)
    pair = 2 * rng.normal(size=(120, 1)) + rng.normal(size=(120, 4))
    pair[::2] += [6, -6, 6, -6]
    frame, nudged = pd.DataFrame(pair, columns=list("abcd")), Schedule.linear(0, 0.8, 4, seed=3)
    objects = {
        "shared loadings": select_model(frame, [1, 2, 3], [0, 1], random_state=0).best,
        "nudged": nudged,
        "nudged fit": fit(Y, start, nudged, max_iter=8, keep_path=True),
    }
    return objects, {"pair": pair, "shared loadings": answers(objects["shared loadings"], frame)}


if __name__ == "__main__":
    Y, start = EXAMPLE.data()[::3].round(1), EXAMPLE.starts()[0]
    gappy = np.where(np.random.default_rng(0).random(Y.shape) < 0.1, np.nan, Y)
    schedule = Schedule.linear(1.0, 0.9, steps=5, gamma_w=0.1)
    objects, results = first_release(Y, start, schedule)
    second = second_release(gappy, start, schedule)
    third = third_release(gappy, second[0]["selection"])
    fourth = fourth_release(gappy, second[0]["selection"])
    fifth = fifth_release(schedule)
    for more_objects, more_results in second, third, fourth, fifth, sixth_release(Y, start):
        objects, results = objects | more_objects, results | more_results
    content = {"objects": objects, "results": results}
    with open(sys.argv[1], "wb") as file:
        pickle.dump({"Y": Y, "gappy": gappy} | content, file, protocol=4)
