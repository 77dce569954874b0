"""Runs streaming jobs over files that arrive step by step."""

import os
import tempfile
import uuid

from pyspark.sql import functions
from values import rows_of


class Job:
    def __init__(self, spark, streams, code, mode):
        self.spark, self.mode, self.seen = spark, mode, 0
        self.table = f"job_{uuid.uuid4().hex}"
        result = eval(f"({code})", {**vars(functions), **streams})
        self.query = result.writeStream.format("memory").queryName(self.table).outputMode(mode).start()

    def emitted(self):
        """Waits until Spark has nothing more to do, so also for the batch without data that follows a watermark."""
        self.query.processAllAvailable()
        rows = rows_of(self.spark.table(self.table))
        # The memory sink keeps all that it is given, except in complete mode.
        fresh = rows if self.mode == "complete" else rows[self.seen :]
        self.seen = len(rows)
        return fresh


def land(folder, name, text, order):
    hidden = os.path.join(folder, f".{name}")
    with open(hidden, "w", encoding="utf-8") as file:
        file.write(text)
    # Spark takes files in the order of their times of change.
    os.utime(hidden, (order, order))
    os.rename(hidden, os.path.join(folder, name))


def read_landing(spark, schema):
    folder = tempfile.mkdtemp(dir=".")
    return folder, spark.readStream.schema(schema).option("maxFilesPerTrigger", 1).json(folder)


def run_stream(spark, schema, jobs, batches, backlog):
    """For each job, what it emits after each batch, which has a text for each stream by name.

    With `backlog`, all batches are waiting at the start.
    """
    folders, streams, running = {}, {}, {}
    for name in batches[0]:
        folders[name], streams[name] = read_landing(spark, schema)

    def land_batch(order, texts):
        for name, text in texts.items():
            land(folders[name], f"{order}.json", text, order)

    try:
        if backlog:
            for order, texts in enumerate(batches):
                land_batch(order, texts)
        for name, job in jobs.items():
            running[name] = Job(spark, streams, **job)
        if backlog:
            return {name: [job.emitted()] for name, job in running.items()}
        emitted = {name: [] for name in jobs}
        for order, texts in enumerate(batches):
            land_batch(order, texts)
            for name, job in running.items():
                emitted[name].append(job.emitted())
        return emitted
    finally:
        for job in running.values():
            job.query.stop()


def run_script(spark, code):
    """Runs a user's program until its streams have read all that is there. No other call may be under way."""
    try:
        exec(code, {})
        for query in spark.streams.active:
            query.processAllAvailable()
    finally:
        for query in spark.streams.active:
            query.stop()
