"""The Dask cluster that a config names."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from momentmap.cli.config.schema import Config
from momentmap.cli.scheduler import slurm_scheduler
from momentmap.cli.slurm import Jobs
from momentmap.core.errors import MomentmapError
from momentmap.execution.cluster import Cluster, Waiting, using

CONNECTING_SECONDS = 10


@contextmanager
def cluster_of(config: Config, folders: list[Path]) -> Iterator[None]:
    """`folders` hold the config's files."""
    settings = config.cluster
    if settings.address is None and not settings.slurm:
        yield
        return
    if settings.address is not None and settings.slurm:
        raise MomentmapError("Both cluster.address and cluster.slurm are set. Keep one.")
    with ExitStack() as stack:
        attend: Callable[[int, int], None] = Waiting(settings.patience)
        try:
            from distributed import Client

            logging.getLogger("distributed").setLevel(logging.WARNING)
            scheduler = settings.address
            if settings.slurm:
                scheduler = stack.enter_context(slurm_scheduler(settings.slurm, folders))
                attend = jobs = Jobs(scheduler.job_script(), settings.jobs, settings.patience)
                stack.callback(jobs.cancel)
            client = stack.enter_context(Client(scheduler, timeout=CONNECTING_SECONDS))
        except ImportError:
            raise MomentmapError("A cluster needs Dask. Install momentmap with its extra `cluster`.") from None
        except (OSError, TypeError, ValueError) as error:
            raise MomentmapError(
                f"Cannot use the cluster: {str(error).rstrip('.')}. Check the keys of cluster."
            ) from None
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")  # the training set, sent once
        stack.enter_context(using(Cluster(client, attend)))
        yield
