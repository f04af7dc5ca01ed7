# Call blocking on each trunk, counted by Spark SQL through its Thrift server.
# The executors scan the call records, and one row a trunk comes back.
# Needs the `spark` extra.

state: spark-state.db

sources:
  lake:
    url: hive://rarewatch@spark.example.net:10000/default
    # password_file: /run/secrets/spark
    timeout: 2m    # a job may have to wait for executors

monitors:
  trunk_blocking:
    description: Share of call attempts that found no free circuit
    source: lake
    kind: events
    # A record is written when its call ends, so the slices go by that time.
    query: |
      SELECT trunk, count_if(blocked) AS failures, count(*) AS trials
      FROM calls
      WHERE ended_at >= :start AND ended_at < :end
      GROUP BY trunk
    labels: [trunk]
    every: 15m
    lag: 15m        # longer than a record takes to reach the table
    backfill: 1d    # each slice of history is a Spark job
    windows: [1d, 30d]
    threshold: 1%
