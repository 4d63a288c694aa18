"""The studies that need more of a project than its estimate. `choices.STUDIES` names them."""
