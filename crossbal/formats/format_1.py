"""From the records of format 1 to those of format 2. No working class is used here.

Format 1 kept a question as flags on its study and its settings, and said in prose which rows were
left out. A field that a record lacks had the value that is given for it below.
"""

import re
from typing import Any

import numpy as np

from crossbal.storage.records import UPGRADES, Record, once_each, rebuilt

Fields = dict[str, Any]
WEIGHTED = ("fit", "multi arm", "design weights", "survival", "regression")
DEFAULT_MODELS = ("lasso", "splines", "quadratic", "boosting", "Gaussian process")


def _note(text: str, treatment: str | None) -> Record:
    topic, _, what = text.partition(": ")
    coding = re.fullmatch(r"Treatment .*: treated = (.*); control = (.*?)(; left out: (.*))?", text)
    sentence = ""
    if coding:
        sentence = f"We compared {treatment} = {coding[1]} (treated) with {coding[2]} (control)."
        sentence += f" We left out its other levels: {coding[4]}." if coding[3] else ""
    elif topic == "Left out":
        sentence = f"We left out {what.replace('rows have', 'rows, which had')}."
    elif topic == "Subgroup":
        sentence = f"We then kept only the subgroup {what}."
    elif topic == "Trimmed":
        what = what.partition(". The")[0].replace(" is ", " was ")
        what = what.replace("propensity", "cross-fitted propensity")
        sentence = f"We trimmed {'nothing: ' if what.startswith('no row') else ''}{what}."
    defines = "event" if text.startswith("Status ") else ""
    return Record("note", text=text, sentence=sentence, defines=defines)


def _outcomes(study: Fields, name: str) -> Record:
    values = study.get("outcomes") or ({name: study["outcome"]} if name else {})
    if study.get("follow_up") is None:
        return Record("outcomes", values=values, several=study.get("outcomes") is not None)
    old = {"recorded": None} | study["follow_up"].fields
    status = name.removeprefix(f"Surv({old['label']}, ")[:-1]
    return Record("follow-up", **old, values=values, time_label=old["label"], status_label=status)


def _study(old: Fields, estimand: str) -> Record:
    origin, names = old["origin"].fields, old["group_names"]
    treatment, levels, notes = origin.get("treatment"), origin.get("levels"), origin["notes"]
    grouping = Record(
        "samples" if estimand == "transport" else "arms" if levels else "two groups",
        names=names,
        treatment=treatment,
        coding=notes[0].split("; left out")[0] if treatment else "",
        focal=old.get("focal", 1),
        levels=levels,
    )
    described = {
        "notes": tuple(_note(text, treatment) for text in notes),
        "filled": any(text.startswith("Missing values filled") for text in notes),
    }
    new = {
        "outcomes": _outcomes(old, origin["outcome"]),
        "observed": ~np.isnan(old["outcome"]),
        "grouping": grouping,
        "origin": Record("origin", **origin | described),
    }
    return Record("study", **old | new)


def _target(study: Fields, estimand: str) -> Record:
    groups = study["groups"]
    if (given := study.get("given")) is not None:
        means, size = given.fields["means"], given.fields["size"]
        return Record("published means", masses=groups < 0, values=means, size=size)
    if study.get("tilt") is not None:
        return Record("overlap", masses=study["tilt"])
    focal = {"att": study.get("focal", 1), "atc": 0, "transport": 1}.get(estimand)
    return Record("target", masses=groups >= 0 if focal is None else groups == focal)


def _model(name: str) -> str:
    """A score's name without its outcome's, and without the variant of its model."""
    if own := re.match(r"prognostic score \((.*?)\)", name):
        return f"prognostic score ({next((x for x in DEFAULT_MODELS if x in own[1]), own[1])})"
    return name.rstrip("'").partition(" of ")[0]


def _features(old: Fields, own: Any) -> Record:
    count, shared = len(old["score_names"]), old.get("shared")
    scores = old["all_scores"] if shared else np.full((len(own), count), np.nan)
    if not shared:
        scores[own] = old["scores"]
    new = {
        "scores": scores,
        "score_models": tuple(map(_model, old["score_names"])),
        "prices": np.full(count, old["prices"] if shared else np.inf),
        "penalties": np.full(count, old.get("penalties", np.inf)),
        "noises": np.full(count, old.get("noise", 0.0)),
        "covered": np.array(old.get("covered", ()), np.intp),
    }
    return Record("fold features", **old | new)


def _plan(old: Fields) -> Record:
    settings, labels, features = old["settings"].fields, old["labels"], old["features"]
    estimand, weigher = settings["estimand"], Record("aipw") if settings.get("aipw") else None
    study, target = _study(old["study"].fields, estimand), _target(old["study"].fields, estimand)
    sources = [0] if estimand == "transport" else range(len(study.fields["group_names"]))
    guides = study.fields["outcomes"]
    shared = {repeat: found.fields.get("shared") for (repeat, _, _), found in features.items()}
    return Record(
        "plan",
        reweightings=tuple(
            Record("reweighting", study=study, group=group, target=target, guides=guides)
            for group in sources
        ),
        settings=Record("settings", **settings, weigher=weigher),
        labels=labels,
        features={k: _features(x.fields, labels[k[0]] == k[2]) for k, x in features.items()},
        weighers=tuple(
            weigher or Record("shared folds" if shared[repeat] else "separate folds")
            for repeat in range(len(labels))
        ),
    )


def _plain_means(estimate: Fields, study: Fields) -> Fields:
    """Without a description of their own, means had one degree less than the fewest clusters."""
    degrees, groups = np.inf, study["groups"]
    if (clusters := study["sampling"].fields["clusters"]) is not None:
        degrees = min(len(np.unique(clusters[groups == code])) for code in np.unique(groups)) - 1.0
    values = estimate["by_repeat"].mean(axis=0)
    return {"values": values, "covariance": estimate["covariance"], "degrees": degrees}


def _weighted(estimate: Fields) -> Fields:
    """The question, the design and the analysis."""
    plan = estimate["plan"].fields
    study, settings = plan["study"].fields, plan["settings"].fields
    kind = "augmented comparison" if settings.get("aipw") else "comparison"
    question = Record("transport" if settings["estimand"] == "transport" else kind, **settings)
    design = Record(
        "design",
        plan=_plan(plan),
        weights=estimate["weights"],
        constraints=estimate["constraints"],
        by_repeat=estimate.get("split_weights"),
    )
    described = estimate.get("described")
    means = described.fields if described else _plain_means(estimate, study)
    analysis = Record(
        "analysis",
        design=design,
        name=study["origin"].fields["outcome"],
        values=study["outcome"],
        by_repeat=estimate["by_repeat"],
        means=Record("means", **means, influence=estimate["influence"], rows=study["rows"]),
    )
    return {"question": question, "design": design, "analysis": analysis}


def _bootstrap(old: Fields) -> Fields:
    count, levels, few = len(old["means"]), old.get("levels"), old.get("few")
    kind = "arms" if levels else "two groups" if count == 2 else "samples"
    names = {"arms": tuple(map(str, levels or ())), "two groups": ("control", "treated")}
    unknown = np.full((count, count), np.nan)
    return {
        "means": few or Record("means", values=old["means"], covariance=unknown),
        "grouping": Record(kind, names=names.get(kind, ("source", "target")), levels=levels),
        "few": few is not None,
    }


def upgrade(value: Any) -> Any:
    @once_each
    def convert(item: Any) -> Any:
        if not isinstance(item, Record):
            return item
        kind, own = item.kind, {name.lstrip("_"): x for name, x in item.fields.items()}
        if kind in WEIGHTED:
            return Record(kind, **own | _weighted(own["estimate"].fields))
        own = rebuilt(own, convert)
        if kind == "means" and own.get("imputed"):
            return Record("pooled means", **own, copies=own["imputed"])
        return Record(kind, **own | (_bootstrap(own) if kind == "bootstrap" else {}))

    return rebuilt(value, convert)


UPGRADES[1] = upgrade
