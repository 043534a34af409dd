"""A whole cycle on PostgreSQL, Redis and Celery, for fleets of the given sizes."""

import sys
from math import inf

from benchmarks.cluster import cluster_of
from benchmarks.report import report

for sites in map(int, sys.argv[1:] or (1000, 10_000, 100_000)):
    with cluster_of(sites) as cluster:
        report(f"{sites:,} sites, first cycle", cluster.first_cycle()["seconds"], "s")
        cluster.age_by_an_hour()
        cycle = cluster.finished(cluster.begin_cycle())
        fleet = cluster.http.get("/fleet").json()
        assert fleet["forecasts"] == {"history": sites}, fleet
        assert fleet["planned"] + fleet["automatic"].get("on_trial", 0) == sites, fleet
        report(f"{sites:,} sites, ordinary cycle", cycle["seconds"], "s", most=60 if sites == 10_000 else inf)
        report("  for each site", cycle["seconds"] / sites * 1000, "ms")
        for stage, seconds in cycle["stage_seconds"].items():
            report(f"  {stage}, share of workers' time", 100 * seconds / sum(cycle["stage_seconds"].values()), "%")
        for service in cluster.services:
            report(f"  {service}, peak memory", cluster.peak_memory_mb(service), "MB", most=1500)
        report("  database", cluster.sql("SELECT pg_database_size(current_database())") / sites / 1024, "kB a site")
