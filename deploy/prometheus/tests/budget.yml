rule_files: [../rules/budget.yml]
evaluation_interval: 1m

tests:
  - name: the guaranteed budget goes by the upper limit, and neither outlives the limits
    interval: 1m
    input_series:
      - series: rarewatch_observed_ratio{job="rarewatch", instance="a", link="x"}
        values: 0.0625 0.5 stale
      - series: rarewatch_upper_bound{job="rarewatch", instance="a", link="x"}
        values: 0.125 0.75 stale
      - series: rarewatch_threshold{job="rarewatch", instance="a", link="x"}
        values: 0.25 0.25 stale
    promql_expr_test:
      - expr: rarewatch:budget_left:observed
        eval_time: 0m
        exp_samples:
          - labels: rarewatch:budget_left:observed{job="rarewatch", link="x"}
            value: 0.75
      - expr: rarewatch:budget_left:guaranteed
        eval_time: 0m
        exp_samples:
          - labels: rarewatch:budget_left:guaranteed{job="rarewatch", link="x"}
            value: 0.5
      - expr: rarewatch:budget_left:observed
        eval_time: 1m
        exp_samples:
          - labels: rarewatch:budget_left:observed{job="rarewatch", link="x"}
            value: -1
      - expr: rarewatch:budget_left:guaranteed
        eval_time: 1m
        exp_samples:
          - labels: rarewatch:budget_left:guaranteed{job="rarewatch", link="x"}
            value: -2
      - expr: rarewatch:budget_left:observed
        eval_time: 2m
        exp_samples: []
      - expr: rarewatch:budget_left:guaranteed
        eval_time: 2m
        exp_samples: []

  - name: no traffic is not a full budget
    interval: 1m
    input_series:
      - series: rarewatch_upper_bound{job="rarewatch", instance="a", link="x"}
        values: 1
      - series: rarewatch_threshold{job="rarewatch", instance="a", link="x"}
        values: 0.25
    promql_expr_test:
      - expr: rarewatch:budget_left:observed
        eval_time: 0m
        exp_samples: []
      - expr: rarewatch:budget_left:guaranteed
        eval_time: 0m
        exp_samples:
          - labels: rarewatch:budget_left:guaranteed{job="rarewatch", link="x"}
            value: -3

  - name: the worse replica counts
    interval: 1m
    input_series:
      - series: rarewatch_observed_ratio{job="rarewatch", instance="a", link="x"}
        values: 0
      - series: rarewatch_upper_bound{job="rarewatch", instance="a", link="x"}
        values: 0.0625
      - series: rarewatch_threshold{job="rarewatch", instance="a", link="x"}
        values: 0.25
      - series: rarewatch_observed_ratio{job="rarewatch", instance="b", link="x"}
        values: 0.125
      - series: rarewatch_upper_bound{job="rarewatch", instance="b", link="x"}
        values: 0.25
      - series: rarewatch_threshold{job="rarewatch", instance="b", link="x"}
        values: 0.25
    promql_expr_test:
      - expr: rarewatch:budget_left:observed
        eval_time: 0m
        exp_samples:
          - labels: rarewatch:budget_left:observed{job="rarewatch", link="x"}
            value: 0.5
      - expr: rarewatch:budget_left:guaranteed
        eval_time: 0m
        exp_samples:
          - labels: rarewatch:budget_left:guaranteed{job="rarewatch", link="x"}
            value: 0
