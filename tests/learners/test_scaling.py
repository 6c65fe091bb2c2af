"""A scaled learner is scikit-learn's pipeline of a scaler and that learner."""

import numpy as np
import pytest
from helpers import linear_data
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from rerand import RerandError
from rerand.learners import network, registry
from rerand.learners.registry import scaled
from rerand.study.config import EstimatorConfig
from rerand.study.fields import validated
from rerand.study.jobs import EstimatorSpec
from rerand.study.methods import estimator_of

SCALERS = {"min_max": MinMaxScaler, "standard": StandardScaler}
NETWORK = {"method": "doubly_robust", "learner": registry.NETWORK, "parameters": {"max_iter": 20}}


def training_and_new():
    """The last column is constant in the training rows alone, and the new rows reach further out."""
    x, y = linear_data(40, 4)
    x = x * [1, 1e-3, 1e4, 0] + [0, 5, -1e5, 0.1]
    return x, y, x[:10] * 1.5


@pytest.mark.parametrize("scaling", SCALERS)
def test_a_scaled_learner_is_a_pipeline(scaling):
    x, y, x_new = training_and_new()
    learner = scaled(registry.from_regressor(Ridge(5)), scaling)
    reference = make_pipeline(SCALERS[scaling](), Ridge(5)).fit(x, y)
    np.testing.assert_allclose(learner(x, y, x_new, 0), reference.predict(x_new), rtol=1e-8)


@pytest.mark.parametrize("scaling", SCALERS)
def test_a_scaled_network_stays_compiled(scaling):
    x, y = linear_data(40, 4)
    scaler = SCALERS[scaling]().fit(x[:30])
    learner = estimator_of(EstimatorSpec(**NETWORK, scaling=scaling, hidden_units=10), "compiled").learner
    compiled = network.fit_predict(scaler.transform(x[:30]), y[:30], scaler.transform(x), 3, 20, hidden_units=10)
    np.testing.assert_allclose(learner(x[:30], y[:30], x, 3), compiled, atol=1e-5)


def test_a_job_without_the_options_is_stored_as_before():
    assert EstimatorSpec(**NETWORK).model_dump() == NETWORK


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"method": "lin", "scaling": "min_max"}, "lin has no learner"),
        (NETWORK | {"scaling": "minmax"}, "'none', 'min_max' or 'standard'"),
        (NETWORK | {"hidden_units": 101}, "less than or equal to 100"),
        (NETWORK | {"hidden_units": 10, "learner": registry.FOREST}, "MLPRegressor alone"),
        (NETWORK | {"hidden_units": 10, "parameters": {"hidden_layer_sizes": [5]}}, "not both"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(values, message):
    with pytest.raises(RerandError, match=message):
        validated(EstimatorConfig, values)
