"""Runs the job that engines/flink.ts describes. Python only submits it: no row passes through here."""

import json
import sys

from pyflink.common import Configuration
from pyflink.table import EnvironmentSettings, TableEnvironment


def run_job(job):
    configuration = Configuration()
    for key, value in job["settings"].items():
        configuration.set_string(key, str(value))
    tables = TableEnvironment.create(
        EnvironmentSettings.new_instance().in_streaming_mode().with_configuration(configuration).build()
    )
    for definition in job["definitions"]:
        tables.execute_sql(definition)

    # As one job, the queries share their source and any common aggregate.
    inserts = tables.create_statement_set()
    for insert in job["inserts"]:
        inserts.add_insert_sql(insert)
    inserts.execute().wait()


if __name__ == "__main__":
    run_job(json.loads(sys.argv[1]))
