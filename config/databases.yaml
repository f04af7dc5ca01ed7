# One monitor on a database at each site. Each series gets the label `source`.

sources:
  pop-ams: &pop
    url: postgresql://rarewatch@db.ams.example.net/network
    password: ${NETWORK_PASSWORD}
    timeout: 10s
  pop-fra:
    <<: *pop
    url: postgresql://rarewatch@db.fra.example.net/network
  pop-lon:
    <<: *pop
    url: postgresql://rarewatch@db.lon.example.net/network

monitors:
  link_ber:
    description: Bit error rate of the links at every site
    source: "pop-*"    # or a list, such as [pop-ams, pop-fra]
    kind: counter
    query: SELECT link, bit_errors AS failures, bits AS trials FROM link_counters
    labels: [link]
    windows: [1h, 30d]
    threshold: 1e-12
    alerts: recommended
