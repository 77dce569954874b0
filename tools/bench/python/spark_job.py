"""Runs the job that engines/spark.ts describes. Python only submits it: no row passes through here."""

import json
import sys

# PySpark loads pyarrow if it is there, for 26 MB. Only the conformance tests need it.
sys.modules["pyarrow"] = None

from pyspark.sql import SparkSession

job = json.loads(sys.argv[1])
spark = SparkSession.builder.config(map=job["settings"]).getOrCreate()
spark.sparkContext.setLogLevel("ERROR")
for name, source in job["streams"].items():
    reader = spark.readStream.format(source["format"]).schema(source["schema"]).options(**source.get("options", {}))
    events = reader.load(source["path"]).withWatermark("event_time", "5 minutes")
    if "dedupeKey" in source:
        events = events.dropDuplicatesWithinWatermark(source["dedupeKey"])
    events.createOrReplaceTempView(name)
for name, path in job["tables"].items():
    spark.read.option("header", True).csv(path).hint("broadcast").createOrReplaceTempView(name)


def write_results(sealed, batch_id):
    is_shared = len(job["results"]) > 1
    if is_shared:
        sealed.persist()
    sealed.createOrReplaceTempView("sealed")
    for name, sql in job["results"].items():
        # A folder for each batch, so that a batch that is run again replaces its rows.
        sealed.sparkSession.sql(sql).write.mode("overwrite").format(job["outputFormat"]).save(f"output/{name}/{batch_id}")
    if is_shared:
        sealed.unpersist()


stream = spark.sql(job["stream"]).writeStream.outputMode(job["mode"]).option("checkpointLocation", "scratch/checkpoints")
stream.foreachBatch(write_results).trigger(availableNow=True).start().awaitTermination()
spark.stop()
