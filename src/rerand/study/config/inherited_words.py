"""When an `answer` or a `finding` outlives the file that it was written in.

Its numbers are always filled in afresh, but its words were true of one study. So a later layer drops them if it
changes what is simulated, or takes fewer draws. Another seed, or more draws, leaves them standing.
"""

from typing import Any

Values = dict[str, Any]
Place = tuple[str, ...]  # ("answer",) or ("figures", name, "finding")

_NAMED_ENTRIES = {"dgps", "designs", "scenarios", "estimators", "estimator_sets", "metrics", "settings", "readings"}
_CHANGES_NO_RESULT = {
    "study", "seed", "run", "sample_sizes", "draws", "populations", "draws_per_job", "engine", "max_failure_share",
    "question", "answer", "figures",
}  # fmt: skip
_CHANGES_NO_ENTRY = {
    "label", "symbol", "min_n", "draws_factor", "more_draws", "title", "y_range", "lead", "number", "also_printed",
}  # fmt: skip


def places_of_words(values: Values) -> set[Place]:
    figures = _mapping(values.get("figures"))
    places: set[Place] = {("figures", name, "finding") for name in figures if "finding" in _mapping(figures[name])}
    return places | {("answer",)} if "answer" in values else places


def outdated(before: Values, layer: Values) -> set[Place]:
    """The words in `before` that may be false once the layer is laid over it."""
    places = places_of_words(before)
    if _changes_results(before, layer) or _takes_fewer_draws(before, layer):
        return places
    changed: set[Place] = {("answer",)} if "question" in layer else set()
    for name, figure in _mapping(layer.get("figures")).items():
        if _changes_entry(_mapping(before.get("figures")).get(name), figure):
            changed.add(("figures", name, "finding"))
    return places & changed


def without(values: Values, places: set[Place]) -> Values:
    kept = {key: value for key, value in values.items() if (key,) not in places}
    for _, name, key in (place for place in places if len(place) > 1):
        figure = {other: value for other, value in kept["figures"][name].items() if other != key}
        kept["figures"] = kept["figures"] | {name: figure}
    return kept


def _changes_results(before: Values, layer: Values) -> bool:
    for key, value in layer.items():
        if key in _NAMED_ENTRIES:
            old = _mapping(before.get(key))
            if any(_changes_entry(old[name], entry) for name, entry in _mapping(value).items() if name in old):
                return True
        elif key not in _CHANGES_NO_RESULT and value != before.get(key):
            return True
    return False


def _changes_entry(old: Any, new: Any) -> bool:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return bool(old != new)
    return any(value != old.get(key) for key, value in new.items() if key not in _CHANGES_NO_ENTRY)


def _takes_fewer_draws(before: Values, layer: Values) -> bool:
    try:
        old, new = (float(values["draws"]) * float(values["populations"]) for values in (before, before | layer))
    except (TypeError, ValueError):  # which the model will refuse, with the key's name
        return True
    return new < old


def _mapping(value: Any) -> Values:
    return value if isinstance(value, dict) else {}
