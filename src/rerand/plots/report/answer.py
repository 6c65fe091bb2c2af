"""A study's question and answer, where its author has written none.

Only a difference beyond Monte Carlo error is put into words.
"""

from rerand._words import listed
from rerand.plots.report.setting_answer import SettingAnswer


def _verdict(settings: list[SettingAnswer]) -> str:
    """Whether the design helps an estimator that already adjusts."""
    adjusting = [setting for setting in settings if not setting.adjusted.empty]
    helped = [setting for setting in adjusting if setting.helps_adjusted()]
    if not adjusting:
        return ""
    if not helped:
        verdict = "Not clearly: no adjusted estimator gains by more than Monte Carlo error."
        return f"{verdict} An unadjusted analysis does." if any(s.helps_unadjusted() for s in adjusting) else verdict
    verdict = "Yes, most in small samples" if any(setting.gain_fades() for setting in helped) else "Yes"
    unclear = [f"“{setting.label}”" for setting in adjusting if setting not in helped]
    return f"{verdict}, though not beyond Monte Carlo error in {listed(unclear)}." if unclear else f"{verdict}."


def question(settings: list[SettingAnswer]) -> str:
    """The one that `answer` answers."""
    if own := list(dict.fromkeys(label for setting in settings for label in setting.own_methods)):
        return f"How {'does' if len(own) == 1 else 'do'} {listed(own)} compare with the usual methods?"
    if _has_interference(settings):
        return "Which design does best when units affect each other?"
    if any(not setting.adjusted.empty for setting in settings):
        design = "a better design" if any(setting.regroups for setting in settings) else "rerandomization"
        return f"Does {design} help beyond covariate adjustment?"
    if any(setting.has_gains for setting in settings):
        return "How much precision does the design gain?"
    return "Which estimator does best?" if settings else "Do other readings of the paper's text fit its claims better?"


def answer(settings: list[SettingAnswer], *, with_winners: bool) -> list[str]:
    """Paragraphs. The first setting that compares designs is told in full."""
    if any(setting.own_methods for setting in settings):
        return [paragraph for setting in settings for paragraph in _of_own_methods(setting) if paragraph]
    if _has_interference(settings):  # a low variance means little beside a large bias
        return [" ".join([f"{own.label}.", *own.winners(), own.bias_in_words()]).strip() for own in settings]
    comparing = [setting for setting in settings if setting.has_gains]
    if not comparing:
        return [f"{setting.label}: {' '.join(setting.winners())}" for setting in settings]
    first, *others = comparing
    paragraphs = [
        _verdict(comparing),
        f"{first.label}. {first.precision_in_words()} {first.coherence_in_words()}".strip(),
    ]
    if with_winners:
        paragraphs += [first.power_in_words(), " ".join(first.winners())]
    paragraphs += [f"{setting.label}. {setting.adjusted_gains()}" for setting in others]
    return list(filter(None, paragraphs))


def _has_interference(settings: list[SettingAnswer]) -> bool:
    return any(setting.variant.dgp.has_interference() for setting in settings)


def _of_own_methods(setting: SettingAnswer) -> list[str]:
    errors = " ".join([f"{setting.label}.", *setting.own_estimators_in_words(), *setting.winners()])
    return [errors, *(f"{own.precision_in_words()} {own.power_in_words()}".strip() for own in setting.of_each_design())]
