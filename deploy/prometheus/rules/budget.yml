# The share of a window's error budget, threshold x trials, that is left: 1 is all, under 0 is overspent.
# Withdrawn limits record nothing. Of replicas, the worse counts.
groups:
  - name: rarewatch-budget
    rules:
      # By the failures seen. Absent without trials, since no traffic is not a full budget.
      - record: rarewatch:budget_left:observed
        expr: min without (instance) (1 - rarewatch_observed_ratio / rarewatch_threshold)

      # By the upper limit, so at the monitor's confidence. Under 0 whenever the series is not compliant.
      - record: rarewatch:budget_left:guaranteed
        expr: min without (instance) (1 - rarewatch_upper_bound / rarewatch_threshold)
