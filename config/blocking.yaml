# Call blocking on trunk groups, from one record a call.
# To try it on simulated calls:  sqlite3 blocking.db < blocking.sql

listen: 127.0.0.1:9817      # the status page and /metrics
state: blocking-state.db    # what survives a restart; paths start at this file's folder

sources:
  switch:
    url: sqlite:///blocking.db
    # url: postgresql://rarewatch@db.example.net/switch
    # password_file: /run/secrets/switch    # or  password: ${SWITCH_PASSWORD}

monitors:
  trunk_blocking:
    description: Share of call attempts that found no free circuit
    source: switch
    # Each poll counts the next slice of time. The first one also reads the history.
    kind: events
    # Here attempted_at holds Unix seconds. For a timestamp column in PostgreSQL, write
    #   WHERE attempted_at >= :start AND attempted_at < :end
    query: |
      SELECT trunk,
             SUM(CASE WHEN outcome = 'blocked' THEN 1 ELSE 0 END) AS failures,
             COUNT(*) AS trials
      FROM calls
      WHERE attempted_at >= :start_epoch AND attempted_at < :end_epoch
      GROUP BY trunk
    labels: [trunk]
    every: 1m
    lag: 1m             # a record written later than this after its attempt is missed
    windows: [1h, day]  # `rarewatch report` shows each closed day
    timezone: UTC       # where a day starts, such as Europe/Amsterdam
    threshold: 1%       # grade of service P.01
    burst: 4            # a full trunk group blocks several calls in a row; measure yours with `replay`
    alerts:
      - when: breach
        window: 1h
        keep_firing_for: 10m
      - when: breach
        window: day
        labels: {severity: warning}
      - when: stale

# Alerts are always logged. To send them somewhere as well, remove the # before a receiver.
notify:
  # - alertmanager: http://localhost:9093
  # - webhook: https://example.net/hook
  # - apprise: ${SLACK_APPRISE_URL}    # Slack, PagerDuty, Teams, e-mail ...
  #   match: {severity: critical}
