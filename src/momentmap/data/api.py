"""What `import momentmap.data` offers."""

from momentmap.data.compustat import read_compustat
from momentmap.data.draws import read_draws
from momentmap.data.leverage import leverage_recipe, read_leverage
from momentmap.data.opening import read_table
from momentmap.data.panels import read_panel
from momentmap.data.scf import read_scf, scf_recipe
from momentmap.data.screening import ScreenedPanel
from momentmap.data.synthetic import synthetic_compustat
from momentmap.data.targets import read_matrix, read_samples, read_targets, write_targets

__all__ = [
    "ScreenedPanel",
    "leverage_recipe",
    "read_compustat",
    "read_draws",
    "read_leverage",
    "read_matrix",
    "read_panel",
    "read_samples",
    "read_scf",
    "read_table",
    "read_targets",
    "scf_recipe",
    "synthetic_compustat",
    "write_targets",
]
