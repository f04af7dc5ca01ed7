# The host names are those of the Compose stack.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules/budget.yml
  - rules/operations.yml
  # Leave this one out if rarewatch has a `notify` list, or each alert arrives twice.
  - rules/series.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  # The rules look for jobs whose name starts with rarewatch. Within a job, daemons whose labels differ
  # only in `instance` count as replicas, and a monitor's name must mean one thing.
  - job_name: rarewatch
    # A series' own label keeps its name where a target has the same one.
    honor_labels: true
    static_configs:
      # Every replica, standby and shard, each by its own address.
      - targets: [rarewatch:9817]
