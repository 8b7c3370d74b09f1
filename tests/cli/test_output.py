import json

import numpy as np

from jaxloss.cli.output import print_json


def test_json_has_null_for_numbers_that_are_not_finite(capsys):
    print_json({"fits": ({"stderr": np.array([0.5, np.inf]), "aic": float("nan"), "converged": np.True_},)})
    assert json.loads(capsys.readouterr().out) == {"fits": [{"stderr": [0.5, None], "aic": None, "converged": True}]}
