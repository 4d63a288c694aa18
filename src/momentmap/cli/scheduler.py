"""The scheduler that `cluster.slurm` starts, and the script of its jobs.

A scheduler runs whatever code it is sent, so this one speaks only to those who hold its key. The key is made for each
run and lives in memory. It reaches a job within its script, which SLURM shows to no other user.
"""

import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

from momentmap.core.notices import notify
from momentmap.execution.cluster import restore_interrupt

_LOOPBACK = "127.0.0.1:0"  # Dask always starts a web server, even with no dashboard


@contextmanager
def slurm_scheduler(settings: Mapping[str, Any], folders: list[Path]) -> Iterator[Any]:
    """A `SLURMCluster` with no jobs. `settings`, from the config in `folders`, come above the site's jobqueue.yaml."""
    import dask
    from dask_jobqueue import SLURMCluster

    restore_interrupt()
    arguments = {name: value for name, value in settings.items() if value is not None}

    def setting(name: str, default: Any = None) -> Any:
        return arguments.get(name, dask.config.get(f"jobqueue.{arguments.get('config_name', 'slurm')}.{name}", default))

    own = arguments.pop("scheduler_options", {})
    arguments["scheduler_options"] = options = {**(setting("scheduler_options") or {}), **own}
    has_dashboard = options.get("dashboard", options.get("dashboard_address") is not None)
    options |= {"dashboard": has_dashboard, "dashboard_address": options.get("dashboard_address") or _LOOPBACK}
    keys = _secured(arguments, options)
    shared = {name: value for name, value in keys.items() if not re.search("scheduler|client", name)}
    shared["distributed.worker.http.routes"] = []
    arguments |= {
        "walltime": as_written(setting("walltime"), [*folders, *map(Path, dask.config.paths)]),
        "python": setting("python") or shlex.quote(sys.executable),
        "worker_extra_args": [
            "--no-dashboard",
            "--dashboard-address",
            _LOOPBACK,
            *(setting("worker_extra_args") or ()),
        ],
        "job_script_prologue": [
            *(_export(name, value, setting("shebang")) for name, value in shared.items()),
            *(setting("job_script_prologue") or setting("env_extra") or ()),
        ],
    }
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(keys))
        cluster = stack.enter_context(SLURMCluster(**arguments))
        if not has_dashboard:
            cluster.loop.add_callback(cluster.scheduler.http_server.stop)
        yield cluster


def as_written(walltime: Any, places: list[Path]) -> Any:
    """YAML reads a bare 12:00:00 as 43200, in base 60, and SLURM would take that for minutes. So ask the file."""
    if isinstance(walltime, int):
        files = (file for place in places for file in (place, *place.glob("*.y*ml"), *place.glob("*/*.y*ml")))
        for file in filter(Path.is_file, files):
            code = re.sub(r"#.*", "", file.read_text(encoding="utf-8", errors="replace"))
            for time in re.findall(r"(?<=:)\s+([1-9]\d*(?::[0-5]?\d){1,2})(?![\w:])", code):
                if reduce(lambda total, part: 60 * total + int(part), time.split(":"), 0) == walltime:
                    return time
    return walltime


def _secured(arguments: dict[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Sets the protocol, and gives Dask's settings for a new key, unless the site has its own or none is wanted."""
    import dask
    from distributed import Security

    wanted = arguments.pop("security", True)
    protocol = arguments.setdefault("protocol", options.get("protocol") or ("tls://" if wanted else "tcp://"))
    if not protocol.startswith(("tls", "wss")):
        notify("Warning: the scheduler has no key, so anybody on the cluster's network can run code as you.")
        return {}
    if dask.config.get("distributed.comm.tls.ca-file"):
        return {}
    made = Security.temporary()
    keys = {"distributed.comm.require-encryption": True, "distributed.comm.tls.ca-file": made.tls_ca_file}
    for role in ("scheduler", "worker", "client"):
        keys |= {f"distributed.comm.tls.{role}.{part}": getattr(made, f"tls_{role}_{part}") for part in ("key", "cert")}
    return keys


def _export(name: str, value: Any, shebang: str) -> str:
    """A setting of Dask's as a line of the job's script. A command's arguments would be seen by other users."""
    variable, text = "DASK_" + name.replace(".", "__").replace("-", "_").upper(), shlex.quote(repr(value))
    return f"setenv {variable} {text}" if "csh" in shebang else f"export {variable}={text}"
