"""Run a spec on SLURM, with as many jobs as its work needs. Start it on a node that may submit jobs:

    python slurm.py sensors.yaml /shared/sensors.zarr --queue short --interface ib0

The spec may be a Python file that defines `spec`, as it must be if the model is a program.
It needs dask-jobqueue, and the nodes must see this Python environment and the store at the same paths.
If it is interrupted, the same command resumes.
"""

import argparse
import runpy

import twinrun
from dask_jobqueue import SLURMCluster


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("spec", help="a spec's file, a Python file, or the name of a preset")
    parser.add_argument("store", help="on a disk that all nodes share")
    parser.add_argument("--queue", help="the partition")
    parser.add_argument("--interface", required=True, help="the private network that the nodes share")
    parser.add_argument("--cores", type=int, default=16, help="of each job")
    parser.add_argument("--gigabytes", type=float, default=1, help="for each core, with its program")
    parser.add_argument("--jobs", type=int, default=8, help="the most at once")
    parser.add_argument("--keep", action="store_true", help="hold all the jobs from start to end")
    parser.add_argument("--walltime", default="04:00:00", help="a job that runs out loses only its blocks")
    options = parser.parse_args()
    spec = runpy.run_path(options.spec)["spec"] if options.spec.endswith(".py") else options.spec

    with SLURMCluster(
        queue=options.queue,
        cores=options.cores,
        processes=options.cores,  # one thread for each worker
        memory=f"{options.cores * options.gigabytes}GB",
        walltime=options.walltime,
        interface=options.interface,
        worker_extra_args=["--no-dashboard"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        cluster.adapt(minimum_jobs=options.jobs if options.keep else 0, maximum_jobs=options.jobs)
        print(twinrun.run(spec, options.store, scheduler=cluster.scheduler_address, progress=True))


if __name__ == "__main__":
    main()
