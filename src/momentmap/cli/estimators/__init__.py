"""The estimators that need more of a project than its first estimate. `choices.ESTIMATORS` names them."""
