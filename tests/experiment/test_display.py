"""What a notebook shows."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd

import rerand


def test_dollar_signs_in_a_name_stay_text():
    name = "Spent $5 to $10 <weekly>"
    y = pd.Series(np.random.default_rng(0).normal(size=40), name=name)
    table = ElementTree.fromstring(rerand.estimate(y, np.arange(40) % 2, interval="limit")._repr_html_())
    assert name in "".join(table.itertext())
    assert {"tex2jax_ignore", "mathjax_ignore"} <= set(table.get("class").split())
    assert [text for text in table.itertext() if "$" in text] == ["$", "$"]  # a formula cannot span elements
