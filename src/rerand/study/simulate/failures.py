"""The limit on a job's failed draws."""

from collections import Counter
from collections.abc import Iterable, Iterator

import pyarrow as pa

from rerand._errors import RerandError
from rerand.study.simulate.specs import Job


def within_failure_limit(job: Job, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Pass on the job's tables, until an estimator has failed too often in one scenario."""
    failures: Counter[tuple[str, str]] = Counter()
    for table in tables:
        if table["failure"].null_count < len(table):
            for row in table.filter(table["failure"].is_valid()).to_pylist():
                scenario = row["scenario"]
                estimator = row["estimator"]
                failures[scenario, estimator] += 1
                total = job.draws_of(scenario, estimator) * job.population.count
                if failures[scenario, estimator] > job.max_failure_share * total:
                    raise RerandError(
                        f"estimator '{estimator}' failed in more than {job.max_failure_share:.1%} of the {total} "
                        f"draws of scenario {scenario} (max_failure_share). In draw {row['draw']}: {row['failure']}"
                    )
        yield table
